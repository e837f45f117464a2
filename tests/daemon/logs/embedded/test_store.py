import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.embedded import store as embedded
from online_submod_daemon.logs.embedded.store import FILE_NAME, FORMAT_VERSION, Store
from tests.support.events import event_stream
from tests.support.gated_log import running_log

SAMPLES = Path(__file__).parent / "samples"


def sql(folder, statement):
    with closing(sqlite3.connect(folder / FILE_NAME, isolation_level=None)) as database:
        return database.execute(statement).fetchall()


def upserts(names):
    return [{"type": "upsert", "id": n, "vector": [1, 0], "payload": "x" * 1000} for n in names]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
async def test_the_sample_of_each_format_version_opens(tmp_path, version):
    """Each sample holds feed "home", after session "s" was given item a of a, b and c."""
    shutil.copy(SAMPLES / f"v{version}.sqlite", tmp_path / FILE_NAME)
    async with running_log(tmp_path) as gated:
        (page,) = await gated.submit({"type": "select", "feed": "home", "session": "s", "k": 5})
    assert [item["payload"] for item in page["items"]] == [{"title": "C"}, {"title": "B"}]
    assert len(sql(tmp_path, "SELECT * FROM dead_letters")) == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("PRAGMA user_version = 99", "format version 99"),
        ("PRAGMA application_id = 7", "other program's database"),
    ],
)
def test_a_file_that_is_not_ours_to_read_is_refused_untouched(tmp_path, change, cause):
    Store(tmp_path).close()
    sql(tmp_path, change)
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(LogError, match=cause):
        Store(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == before


async def test_damaged_state_stops_the_start_and_names_the_file(tmp_path):
    async with running_log(tmp_path) as gated:
        await gated.submit(*upserts("a"))
    sql(tmp_path, "UPDATE state SET value = x'ff00ff'")
    with pytest.raises(LogError, match=f"cannot restore from .*{FILE_NAME}"):
        async with running_log(tmp_path):
            pass
    (tmp_path / FILE_NAME).write_text("not a database" * 100)
    with pytest.raises(LogError, match=f"cannot open .*{FILE_NAME}"):
        Store(tmp_path)


@pytest.mark.slow
async def test_the_file_follows_live_state_not_history(tmp_path):
    async def size_after(*submissions):
        async with running_log(tmp_path) as gated:
            for events in submissions:
                assert await gated.submit(*events) == []
        return sum(file.stat().st_size for file in tmp_path.iterdir())

    def turnover(start):
        deletes = [{"type": "delete", "id": n} for n in range(start - 500, start)]
        return deletes + upserts(range(start, start + 500))

    full = await size_after(turnover(0))
    assert await size_after(*map(turnover, range(500, 5500, 500))) < 1.3 * full
    assert await size_after(turnover(5500)[:500]) < 0.1 * full


@pytest.mark.slow
async def test_a_restore_in_chunks_gives_the_same_answers(tmp_path, monkeypatch):
    monkeypatch.setattr(embedded, "CHUNK_RECORDS", 3)
    events = event_stream(seed=3, count=600, feeds=["certified", "lsh", "clicks"])
    outputs = {}
    for name, parts in {"whole": [events], "restarted": [events[:400], events[400:]]}.items():
        outputs[name] = []
        for part in parts:
            async with running_log(tmp_path / name) as gated:
                outputs[name] += await gated.submit(*part)
    assert outputs["restarted"] == outputs["whole"]


async def test_a_backup_of_a_running_log_can_be_served(tmp_path):
    (tmp_path / "copy").mkdir()
    async with running_log(tmp_path) as gated:
        await gated.submit(*upserts("ab"))
        sql(tmp_path, f"VACUUM INTO '{tmp_path / 'copy' / FILE_NAME}'")
    async with running_log(tmp_path / "copy") as gated:
        (decision,) = await gated.submit({"type": "select"})
    assert [item["id"] for item in decision["items"]] == ["a", "b"]


async def test_the_latest_dead_letters_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(embedded, "MAX_DEAD_LETTERS", 3)
    async with running_log(tmp_path) as gated:
        for n in range(5):
            await gated.submit({"type": "select", "request_id": n, "diversity": 9})
    letters = [json.loads(text) for (text,) in sql(tmp_path, "SELECT letter FROM dead_letters")]
    assert [letter["request_id"] for letter in letters] == ["2", "3", "4"]
    assert "diversity" in letters[0]["message"]


def test_only_the_owner_can_read_the_state(tmp_path):
    with closing(Store(tmp_path / "new")) as store:
        assert store.path.stat().st_mode & 0o077 == store.path.parent.stat().st_mode & 0o077 == 0
