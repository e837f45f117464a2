"""Every row of a file becomes an item, or is named in a note or an error."""

import csv
import io
import json
import sys
from datetime import UTC, datetime

import openpyxl
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from online_submod_daemon.cli import main
from online_submod_daemon.files.interactions.reading import LogColumns, read_log
from online_submod_daemon.files.source import Reading
from online_submod_daemon.files.table import FileError
from tests.support.catalog_files import read

ROWS = [{"id": "1", "title": "Tide turns"}, {"id": "2", "title": "Mill shuts"}]


def rows(events):
    return [{"id": event["id"], **event["payload"]} for event in events]


def said(notes, text):
    return any(text in note for note in notes)


@pytest.mark.parametrize("mark", ["\t", "|", "::"])
@pytest.mark.parametrize(
    "titles",
    [['"We go on', "Mill shuts", 'A 13"', "End"], ['"Yes" he says', "No"], ["A", '"Open', "B"]],
)
def test_a_stray_quote_is_text_where_values_are_seldom_quoted(tmp_path, mark, titles):
    lines = [f"id{mark}title", *(f"{n}{mark}{title}" for n, title in enumerate(titles))]
    events, notes = read(tmp_path / "a.dat", "\n".join(lines))
    assert [row["title"] for row in rows(events)] == titles
    assert said(notes, "A quote that encloses no value")


def test_lines_that_a_quote_joins_are_noted(tmp_path):
    events, notes = read(tmp_path / "a.csv", 'id,title\n1,"We go on\n2,A 13"\n3,End\n')
    assert len(events) == 2
    assert said(notes, "spans lines, which are read as one row: 1 row, first at line 2")


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.lists(st.text('ab"\n,;| ', max_size=6), min_size=1, max_size=5), st.sampled_from(",;\t"))
def test_what_the_csv_module_writes_comes_back(tmp_path_factory, texts, mark):
    expected = [{"id": str(n), "title": f"<{text}>"} for n, text in enumerate(texts)]
    writer = csv.DictWriter(content := io.StringIO(), ["id", "title"], delimiter=mark)
    writer.writeheader()
    writer.writerows(expected)
    assert rows(read(tmp_path_factory.getbasetemp() / "a.csv", content.getvalue())[0]) == expected


@pytest.mark.parametrize("mark", [",", "\t", "::"])
def test_a_file_with_no_header(tmp_path, mark):
    content = f"1{mark}Tide turns\n2{mark}Mill shuts\n"
    for options in ({}, {"embed": ["2"]}, {"embed": ["title"]}):
        with pytest.raises(FileError, match="--columns"):
            read(tmp_path / "a.dat", content, **options)
    assert rows(read(tmp_path / "a.dat", columns=("id", "title"))[0]) == ROWS


@pytest.mark.parametrize("content", ["1,sport\n2,text\n3,news\n", "Tide turns\nMill shuts\n"])
def test_a_row_is_not_taken_for_the_header(tmp_path, content):
    with pytest.raises(FileError, match="--columns"):
        read(tmp_path / "a.csv", content, embed=["text"])


def test_a_frame_may_count_its_columns(tmp_path):
    [event], _ = read(tmp_path / "a.csv", "0,1\n7,2\n", fields={"id": "0", "score": "1"})
    assert (event["id"], event["score"]) == ("7", 2)


BAD = 'id,title,score\n1,Tide turns,1\n,No id,1\n3,Too,many,1\n4,"Open,1\n5,A,high\n'
BAD += "2,Mill shuts,1\nid,title,score\nTotal,,5\n"


def test_bad_rows_are_skipped_only_on_request_and_listed(tmp_path):
    with pytest.raises(FileError, match=r"line 3: the id is missing.*--skip-bad-rows"):
        read(tmp_path / "a.csv", BAD)
    events, notes = read(tmp_path / "a.csv", skip_bad_rows=True)
    assert rows(events) == ROWS
    assert [note.split()[2][0] for note in notes if note.startswith("Skipped:")] == [*"34569"]
    assert said(notes, "a repeat of the header: 1 row, first at line 8")
    assert notes[-1] == "Bad rows skipped: 5 of 7"


def test_bad_lines_of_json_and_of_a_log_are_skipped_alike(tmp_path):
    path = tmp_path / "a.jsonl"
    events, notes = read(path, '{"id": 1}\n{"id": \n7\n{"id": 2}\n', skip_bad_rows=True)
    assert ([event["id"] for event in events], notes[-1]) == ([*"12"], "Bad rows skipped: 2 of 4")
    (path := tmp_path / "a.dat").write_text("ann::a::soon\nann::b::1700000000\n")
    log = read_log(path, LogColumns(*"uit"), Reading(columns=(*"uit",), skip_bad_rows=True))
    assert [interaction.item for interaction in log.interactions] == ["b"]
    assert said(log.notes, "Skipped: line 1")


@pytest.mark.parametrize(
    ("content", "message"),
    [('id,score\na,"1,234"\nb,2\n', "--decimal"), ("id,score\na,x\n", "no row can be read")],
)
def test_skipping_hides_no_fault_of_the_whole_file(tmp_path, content, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path / "a.csv", content, skip_bad_rows=True)


WRAPPED = {
    "a site": [{"title": "Town news", "items": ROWS}],
    "a site with an id": [{"id": "town", "title": "Town news", "items": ROWS}],
    "any name": [{"count": 2, "stories": ROWS}],
    "nested": [{"response": {"found": 2, "docs": ROWS}}],
    "beside another list": [{"links": [{"rel": "next"}], "data": ROWS}],
    "pages": [{"page": 1, "items": ROWS[:1]}, {"page": 2, "items": ROWS[1:]}],
    "pages without numbers": [{"items": ROWS[:1]}, {"items": []}, {"items": ROWS[1:]}],
}


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("objects", WRAPPED.values(), ids=WRAPPED)
def test_rows_inside_a_wrapper(tmp_path, objects, indent):
    text = "\n".join(json.dumps(each, indent=indent) for each in objects)
    events, notes = read(tmp_path / "a.json", text, payload=["title"])
    assert rows(events) == ROWS
    assert said(notes, "Reading the list")


def test_several_lists_need_a_choice(tmp_path):
    with pytest.raises(FileError, match=r"'new', 'old' each hold rows.*--table"):
        read(tmp_path / "a.json", json.dumps({"new": ROWS[:1], "old": ROWS[1:]}))
    assert rows(read(tmp_path / "a.json", table="old")[0]) == ROWS[1:]
    pages = json.dumps([{"old": ROWS[:1]}, {"old": ROWS[1:]}])
    assert rows(read(tmp_path / "a.json", pages, table="old")[0]) == ROWS
    with pytest.raises(FileError, match="no list called 'older'"):
        read(tmp_path / "a.json", table="older")


def test_an_item_that_holds_a_list_is_no_wrapper(tmp_path):
    lines = [json.dumps(row | {"items": [{"id": 9}]}) for row in ROWS]
    assert rows(read(tmp_path / "a.json", "\n".join(lines))[0]) == ROWS
    events, notes = read(tmp_path / "a.json", json.dumps(ROWS[0] | {"authors": [{"id": 9}]}))
    assert rows(events) == ROWS[:1]
    assert said(notes, "Lists not read as rows: 'authors'")


@pytest.mark.parametrize("kind", ["schedule", "update", "select", "feedback", "delete"])
def test_a_column_called_type_is_data(tmp_path, kind):
    text = "\n".join(json.dumps(row | {"type": kind}) for row in ROWS)
    events, _ = read(tmp_path / "a.jsonl", text, groups=["type"])
    assert [event["groups"] for event in events] == [{"type": kind}] * 2
    if kind != "delete":
        assert rows(read(tmp_path / "a.jsonl")[0]) == ROWS


@pytest.mark.parametrize(
    "event",
    [
        {"type": "upsert", "id": "a", "vecter": [1]},
        {"type": "Selct", "querry": [1]},
        {"type": "select", "id": "r1", "k": 3},
    ],
)
def test_a_misspelt_event_is_still_an_event(tmp_path, event):
    assert read(tmp_path / "a.jsonl", json.dumps(event))[0] == [event]


def test_a_column_may_be_a_path(tmp_path):
    row = {"id": 1, "source": {"Name": "Echo"}, "by": [{"name": "Ann"}, {"name": "Bo"}]}
    (tmp_path / "a.json").write_text(json.dumps([{"id": 0}, row]))
    with (tmp_path / "a.csv").open("w") as file:
        csv.writer(file).writerows([row, [0, "", ""], map(json.dumps, row.values())])
    for path in tmp_path.iterdir():
        events, _ = read(path, groups=["source.name", "by.1.name"], labels=["by.name"])
        expected = {"source.name": "Echo", "by.1.name": "Bo", "by.name": ["Ann", "Bo"]}
        assert [event.get("groups") for event in events] == [None, expected]
        with pytest.raises(FileError, match="no row has a value at that path"):
            read(path, groups=["source.nam"])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(line)
    book.save(path)
    return path


def test_a_workbook(tmp_path):
    when = datetime(2130, 1, 31, 9, 30)
    films = [[], ["Films"], ["ID", "Title", "Score", "Expires At"], [7, 1984, 1.234, when]]
    [event], notes = read(workbook(tmp_path / "a.xlsx", about=[["Made in May"]], films=films))
    assert (event["id"], event["payload"], event["score"]) == ("7", {"title": 1984}, 1.234)
    assert event["expires_at"] == when.replace(tzinfo=UTC).timestamp()
    assert said(notes, "Sheets not read: 'about'")
    with pytest.raises(FileError, match=r"row 5, column 'ID'.*lost digits"):
        read(workbook(tmp_path / "a.xlsx", films=[*films, [1234567890123456789]]))


def test_several_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", may=[["id"], ["a"]], june=[["id"], ["b"]])
    with pytest.raises(FileError, match=r"'may', 'june' each hold rows.*--table"):
        read(path)
    assert [event["id"] for event in read(path, table="june")[0]] == ["b"]


def test_a_workbook_without_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(FileError, match=r"online-submod\[xlsx\]"):
        read(workbook(tmp_path / "a.xlsx", may=[["id"], ["a"]]))


def test_the_flags_reach_the_reader():
    flags = ["--columns", "id,title", "--delimiter", " ~ ", "--skip-bad-rows", "--dry-run"]
    result = CliRunner().invoke(main, ["send", "-", *flags], "1 ~ Tide turns\n3\n2 ~ Mill shuts\n")
    assert (result.exit_code, rows(map(json.loads, result.stdout.splitlines()))) == (0, ROWS)
    assert "Skipped: line 2 has 1 values, but --columns has 2" in result.stderr
