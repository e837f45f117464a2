"""Several labels, numbers and times of publication, and cells that only look like a value."""

import base64
import json
import sys
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

from online_submod.inputs import text
from online_submod_daemon.cli import main
from online_submod_daemon.files.table import FileError
from tests.support.catalog_files import read

WHEN = {"published_at": "x"}


@pytest.fixture
def cells(tmp_path):
    """Read the cells as a column `x`."""

    def events(*cells, **options):
        rows = (f'{n}\t"{cell.replace(chr(34), 2 * chr(34))}"' for n, cell in enumerate(cells))
        return read(tmp_path / "a.tsv", "\n".join(["id\tx", *rows]), **options)

    return events


@pytest.mark.parametrize(
    "cell", ["a|b", "a, b", "a; b", " a | b |", "a|b|a", '["a", "b"]', "['a' 'b']", "{'b', 'a'}"]
)
def test_several_labels_in_a_cell(cells, cell):
    events, _ = cells(cell, "c", "", labels=["x"])
    assert [event.get("groups") for event in events] == [{"x": ["a", "b"]}, {"x": ["c"]}, None]


def test_a_column_has_one_separator_and_another_is_noted(cells):
    events, notes = cells("a|b", "Food, drink", labels=["x"])
    assert events[1]["groups"] == {"x": ["Food, drink"]}
    assert "split only at '|'" in notes[-1]


def test_real_lists_are_labels_and_no_group(tmp_path):
    rows = [{"id": "a", "tags": ["x, y", None, "z"], "shops": [1.0, 2.0]}]
    (tmp_path / "a.json").write_text(json.dumps(rows))
    pq.write_table(pa.Table.from_pylist(rows), tmp_path / "a.parquet")
    for path in tmp_path.iterdir():
        [event], _ = read(path, labels=["tags", "shops"])
        assert event["groups"] == {"tags": ["x, y", "z"], "shops": ["1", "2"]}
        with pytest.raises(FileError, match="use --labels"):
            read(path, groups=["tags"])


@pytest.mark.parametrize(("cell", "noted"), [("a|b", True), ('["a"]', True), ("a b", False)])
def test_a_group_that_looks_like_several_labels_is_noted(cells, cell, noted):
    [event], notes = cells(cell, groups=["x"])
    assert event["groups"] == {"x": cell}
    assert ("--labels" in notes[-1]) == noted


def test_numbers_and_times_follow_the_conventions_of_their_file(cells):
    events, _ = cells("1.234", "2,5", "N/A", numbers=["x"])
    assert [event.get("numbers") for event in events] == [{"x": 1234}, {"x": 2.5}, None]
    events, _ = cells("01/02/2020", "13/02/2020", fields=WHEN)
    assert events[0]["published_at"] == datetime(2020, 2, 1, tzinfo=UTC).timestamp()


def test_a_column_that_was_not_asked_for_does_not_stop_the_load(tmp_path):
    events, notes = read(tmp_path / "a.csv", "id,published_at\na,2020-01-01\nb,yesterday\n")
    assert ["published_at" in event for event in events] == [True, False]
    assert "unreadable published_at: 1 row, first at line 3" in notes[-1]


@pytest.mark.parametrize(
    ("options", "cell", "message"),
    [
        ({"numbers": ["x"]}, "1,234", "say --decimal"),
        ({"numbers": ["x"]}, "$3", "is not a number"),
        ({"labels": ["x"]}, '{"a": 1}', "is an object"),
        ({"labels": ["x"], "groups": ["x"]}, "a", "both --group and --labels"),
        ({"fields": WHEN}, "2024", "a year alone"),
        ({"fields": WHEN}, "01/02/2020", "say --date-order"),
        ({"fields": WHEN}, "2030-01-31 25:00 PM", "time of day"),
        ({"fields": WHEN}, "1/31/2030 13:00 AM", "time of day"),
        ({"fields": WHEN}, "2030-02-30", "a day that the calendar does not have"),
        ({"fields": WHEN}, "30/02/2030", "a day that the calendar does not have"),
        ({"fields": {"vector": "x"}}, "1_0 2", "'1_0', which is not a number"),
        ({"fields": {"vector": "x"}}, "notavailableyet1", "is not a number"),
        ({"fields": {"vector": "x"}}, "NotAvailableYet1", "is not a number"),
    ],
)
def test_a_doubtful_cell_is_refused(cells, options, cell, message):
    with pytest.raises(FileError, match=message):
        cells(cell, **options)


def test_short_vectors_in_base64_are_not_taken_for_words(cells):
    vectors = np.random.default_rng(0).normal(size=(2000, 3)).astype("<f4")
    events, _ = cells(*(base64.b64encode(v).decode() for v in vectors), fields={"vector": "x"})
    assert [event["vector"] for event in events] == vectors.tolist()


@pytest.mark.parametrize(
    ("rows", "are_events"),
    [
        ([{"type": "update", "id": "a", "title": "Rates"}], False),
        ([{"type": "update", "id": "a"}, {"type": "article", "id": "b"}], False),
        ([{"type": "drop", "id": "a"}, {"type": "get", "id": "b"}], False),
        ([{"type": "update", "id": "a", "score": 1}, {"type": "update", "scroe": 1}], True),
        ([{"type": "get", "ids": ["a"]}, {"type": "drop", "feed": "old"}], True),
    ],
)
def test_a_type_alone_does_not_make_rows_events(tmp_path, rows, are_events):
    events, _ = read(tmp_path / "a.json", json.dumps(rows))
    assert [e["type"] for e in events] == [r["type"] if are_events else "upsert" for r in rows]


def dry_run(flags, table):
    return CliRunner().invoke(main, ["send", "-", "--dry-run", *flags.split()], table)


def test_the_flags_reach_the_event():
    result = dry_run("--labels g --number p --published-at t", "id,g,p,t\na,x|y,2,1971-01-01\n")
    fields = {"groups": {"g": ["x", "y"]}, "numbers": {"p": 2}, "published_at": 365 * 86_400}
    assert json.loads(result.stdout) == {"type": "upsert", "id": "a"} | fields


def test_a_missing_extra_is_one_line(monkeypatch):
    text._model.cache_clear()
    monkeypatch.setitem(sys.modules, "wordllama", None)
    result = dry_run("--embed title", "id,title\na,Storm\n")
    assert result.exit_code == 1
    assert result.stderr.splitlines()[-1] == (
        "Error: standard input: embedding needs an extra: pip install 'online-submod[embed]'"
    )
