"""To and from the embedded log. `tests/daemon/kafka/test_transfer.py` has the whole journey."""

import tracemalloc
from contextlib import closing

import pytest

from online_submod_daemon.logs.embedded.store import FILE_NAME, Store
from online_submod_daemon.transfer import exporting
from online_submod_daemon.transfer import file as export_file
from tests.support.engine import Driver, ids, upsert
from tests.support.state_samples import SAMPLES, read_sample
from tests.support.transfer import (
    PRIVATE,
    command,
    of_feed,
    read_file,
    refusal,
    signalled,
    state_after,
    store,
    stored,
    write_file,
)

STATE = read_sample(SAMPLES / "version-2.json")["records"]
DROP = {"type": "drop"}
SPEND = [
    PRIVATE | {"ts": 0},
    upsert("a"),
    {"type": "feedback", "user": "ann", "liked": ["a"]},
    {"type": "schedule", "ts": 3600},
]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "state.export"


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.json")), ids=lambda path: path.stem)
def test_the_state_of_every_release_moves_unchanged(tmp_path, file, path):
    sample, driver = read_sample(path), Driver()
    store(tmp_path / "old", sample["records"] | {b"\0probe": b"the log's own"})
    command("export", file, "--state-dir", tmp_path / "old")
    assert read_file(file) == sample["records"]
    assert file.stat().st_mode & 0o777 == 0o600
    printed = command("import", file, "--state-dir", tmp_path / "new")
    assert "ONLINE_SUBMOD_PRIVACY_KEY" in printed
    driver.state = stored(tmp_path / "new")
    assert driver.state == sample["records"]
    driver.restart()
    for feed in driver.engine.feeds():
        [line] = [line for line in printed.splitlines() if line.startswith(f"{feed.name}: ")]
        assert f" {feed.items} item" in line
        assert line.endswith("private") == feed.private
    assert [ids(answer) for answer in driver.send(*sample["requests"])] == sample["answers"]


def test_one_feed_moves_alone(tmp_path, file):
    state = state_after(*(upsert(1, feed=name) for name in ("a", "a b", "ab", "é")))
    old, new = store(tmp_path / "old", state), tmp_path / "new"
    command("export", file, "--state-dir", old, "--feed", "a")
    assert read_file(file) == of_feed(state, "a")
    command("import", file, "--state-dir", new)
    assert 'holds no feed "é"' in refusal("import", file, "--state-dir", new, "--feed", "é")
    assert "Exported 4 feeds" in command("export", file, "--state-dir", old)
    command("import", file, "--state-dir", new, "--feed", "é")
    assert stored(new) == of_feed(state, "a") | of_feed(state, "é")


def test_an_export_is_one_moment_though_the_log_goes_on(tmp_path, file, monkeypatch):
    feed_of = exporting.feed_of

    def erase_all(key):
        with log.transaction():
            log.write(dict.fromkeys(STATE))
        monkeypatch.setattr(exporting, "feed_of", feed_of)
        return feed_of(key)

    with closing(Store(store(tmp_path / "old", STATE))) as log:
        monkeypatch.setattr(exporting, "feed_of", erase_all)
        command("export", file, "--state-dir", tmp_path / "old")
    assert (read_file(file), stored(tmp_path / "old")) == (STATE, {})


@pytest.mark.slow
def test_an_export_that_fails_keeps_the_last_one(tmp_path, file):
    old = store(tmp_path / "old", STATE)
    before = write_file(file, of_feed(STATE, "clicks")).read_bytes()
    assert "no embedded log in" in refusal("export", file, "--state-dir", tmp_path / "typo")
    assert "holds no feed" in refusal("export", file, "--state-dir", old, "--feed", "typo")
    assert "holds no feed" in refusal("export", file, "--state-dir", store(old / "empty", {}))
    assert "is not an export" in refusal("export", old / FILE_NAME, "--state-dir", old)
    assert "cannot write" in refusal("export", tmp_path / "no" / "file", "--state-dir", old)
    signalled("os.fsync", 1, "SIGTERM", "export", file, "--state-dir", old)
    assert file.read_bytes() == before
    assert sorted(tmp_path.iterdir()) == [old, file]


def test_no_feed_is_overwritten_and_no_other_arrives(tmp_path, file):
    state = state_after(upsert("mine", feed="personal"))
    line = refusal("import", write_file(file, STATE), "--state-dir", store(tmp_path, state))
    assert 'already has feed "personal"' in line
    assert stored(tmp_path) == state


def test_a_folder_that_a_daemon_holds_is_refused(tmp_path, file):
    with closing(Store(tmp_path)):
        assert "in use" in refusal("import", write_file(file, STATE), "--state-dir", tmp_path)


@pytest.mark.parametrize(
    ("events", "is_taken"),
    [
        (SPEND[:2], False),  # A backup from before the spending.
        ([*SPEND[:2], {"type": "configure", "privacy": None}], False),
        ([*SPEND[:2], DROP], False),
        ([upsert("never private")], True),
        ([*SPEND, DROP, PRIVATE], True),  # It has inherited this very ledger.
    ],
)
def test_what_a_dropped_feed_has_spent_stays_spent(tmp_path, file, events, is_taken):
    ledger, arriving = state_after(*SPEND, DROP), state_after(*events)
    flags = [write_file(file, arriving), "--state-dir", store(tmp_path, ledger)]
    printed = command("import", *flags, status=0 if is_taken else 1)
    assert ("keeps what was spent" not in printed) == is_taken
    assert stored(tmp_path) == (arriving if is_taken else {}) | ledger


@pytest.mark.slow
def test_an_import_that_is_killed_leaves_nothing_and_runs_again(tmp_path, file):
    # More than SQLite's cache, so that uncommitted pages have reached the disk.
    arriving = state_after(*(upsert(n, payload="x" * 200_000) for n in range(120)))
    present = of_feed(STATE, "clicks")
    arguments = ["import", write_file(file, arriving, 10), "--state-dir", store(tmp_path, present)]
    signalled("online_submod_daemon.logs.embedded.store.Store.write", 12, "SIGKILL", *arguments)
    assert (tmp_path / f"{FILE_NAME}-wal").stat().st_size > 1 << 20
    assert stored(tmp_path) == present
    command(*arguments)
    assert stored(tmp_path) == present | arriving


@pytest.mark.slow
def test_neither_command_holds_the_state_in_memory(tmp_path, file, monkeypatch):
    monkeypatch.setattr(export_file, "FRAME_BYTES", 200_000)
    state = state_after(*(upsert(n, payload="x" * 50_000) for n in range(400)))
    command("import", write_file(file, of_feed(STATE, "clicks")), "--state-dir", tmp_path / "warm")
    store(tmp_path / "old", state)
    tracemalloc.start()
    try:
        command("export", file, "--state-dir", tmp_path / "old")
        command("import", file, "--state-dir", tmp_path / "new")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < file.stat().st_size / 4


def test_an_import_warns_of_the_limits_that_it_passes(tmp_path, file, monkeypatch):
    one = state_after(upsert(1, feed="f"))
    store(tmp_path, {b"%d\0h" % n: one[b"f\0h"] for n in range(9_999)})
    monkeypatch.setattr("online_submod_daemon.cli.import_.default_state_bytes", lambda: 1000)
    printed = command("import", write_file(file, one), "--state-dir", tmp_path)
    assert "one partition has 10,000 feeds" in printed
    assert "--max-memory-bytes" in printed


def test_flags_name_one_log(tmp_path, file):
    old, unused = store(tmp_path / "old", STATE), "not-an-address"
    both = refusal("export", file, "--state-dir", old, "--bootstrap", unused, status=2)
    assert "not both" in both
    assert "only with --bootstrap" in refusal("import", file, "--partitions", 2, status=2)
    assert "control characters" in refusal("export", file, "--feed", "", status=2)
    command("export", file, "--state-dir", old, env={"ONLINE_SUBMOD_BOOTSTRAP": unused})
    assert read_file(file) == STATE
