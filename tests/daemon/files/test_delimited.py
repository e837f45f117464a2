import unicodedata

import pytest

from online_submod_daemon.files.table import FileError
from tests.support.catalog_files import read

CLEAN = """\
id,title,score,author,topics,expires_at
a1,Café opens,1.5,Zoë,food|city,2131-01-02
a2,"Storm, then ""sun\"\"",1234.25,Lee,weather,2131-03-15
"""
EXPECTED = [
    {
        "type": "upsert",
        "id": "a1",
        "score": 1.5,
        "topics": ["food", "city"],
        "expires_at": 5080752000.0,
        "groups": {"author": "Zoë"},
        "payload": {"title": "Café opens"},
    },
    {
        "type": "upsert",
        "id": "a2",
        "score": 1234.25,
        "topics": ["weather"],
        "expires_at": 5086972800.0,
        "groups": {"author": "Lee"},
        "payload": {"title": 'Storm, then "sun"'},
    },
]
HEADER, FIRST, SECOND = CLEAN.splitlines()


def separated(mark):
    return CLEAN.replace(",", mark).replace(f"Storm{mark}", "Storm,")


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Excel's Unicode text": separated("\t").encode("utf-16"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "semicolons": separated(";"),
    "declared separator": "sep=;\n" + separated(";"),
    "German": separated(";")
    .replace("1.5", "1,5")
    .replace("1234.25", "1.234,25")
    .replace("2131-01-02", "02.01.2131")
    .replace("2131-03-15", "15.03.2131"),
    "American": CLEAN.replace("1234.25", '"1,234.25"')
    .replace("2131-01-02", "1/2/2131")
    .replace("2131-03-15", "3/15/2131"),
    "British": CLEAN.replace("2131-01-02", "02/01/2131").replace("2131-03-15", "15/03/2131"),
    "spaces after commas": separated(", "),
    "header in words": CLEAN.replace(HEADER, "ID, Title ,SCORE,Author,Topics,Expires At"),
    "title rows": "Export of 3 May, final\n\nid,7\n" + CLEAN,
    "blank rows": f"\n{HEADER}\n\n{FIRST}\n   \n{SECOND}\n,,,,,\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": f"{HEADER}\n{FIRST},\n{SECOND},\n",
    "pandas index": f",{HEADER}\n0,{FIRST}\n1,{SECOND}\n",
    "joined files": f"{HEADER}\n{FIRST}\n\ufeff{HEADER}\n{SECOND}\n",
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "no-break space": CLEAN.replace("Café opens", "Café\xa0opens"),
    "Markdown fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_gives_the_clean_result(tmp_path, content):
    assert read(tmp_path / "items.CSV", content, groups=["author"])[0] == EXPECTED


FAULTS = {
    "code page": (CLEAN.encode("cp1252"), "line 2 is not UTF-8.*--encoding"),
    "cut UTF-16": (CLEAN.encode("utf-16")[:-1], "line 3 is not UTF-16"),
    "workbook": (b"PK\x03\x04\x14\x00", "Excel workbook"),
    "empty": ("", "the file is empty"),
    "header only": (HEADER, "no items"),
    "bare comma": (CLEAN.replace("Café opens", "Café, bar"), "line 2 has 7 values.*has 6"),
    "bare comma before an empty cell": ("id,title,x\na,A,\nb,B, C,\n", "line 3 has 4 values"),
    "short row": (CLEAN + "a3,Cut\n", "line 4 has 2 values"),
    "open quote": (CLEAN + 'a3,"Open,1,Lee,x,\na4,B,1,Lee,x,\n', "line 4: a quoted value"),
    "after a line break": ('id,title,score\na,"A\n\nB",1\nb,C,x\n', "line 5, column 'score'"),
    "totals": (CLEAN + "Total,,1235.75,,,\n", "line 4 looks like a row of totals"),
    "no id": (CLEAN.replace("a2", ""), "line 3: the id is missing"),
    "no id column": (CLEAN.replace("id,", "sku,"), "--id.*'sku', 'title'"),
    "twin columns": ("id,score,score\na,1,2\n", "2 columns are called 'score'"),
    "near twin columns": ("id,score,Score\na,1,2\n", "'score', 'Score' could each be"),
    "rounded id": ("id\n1.23457E+15\n", "line 2.*lost digits"),
    "events in a table": ("type,id\nupsert,a\ndelete,b\n", "line 3: a catalogue only upserts"),
    "labels as groups": ("id,groups\na,sport\n", "line 2.*--group"),
}


@pytest.mark.parametrize(("content", "message"), FAULTS.values(), ids=FAULTS)
def test_names_the_cause_and_the_line(tmp_path, content, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path / "items.csv", content)


@pytest.mark.parametrize(("encoding", "text"), [("cp1252", "Zoë"), ("cp932", "表ソ")])
def test_a_named_encoding_is_used_unless_the_file_is_marked(tmp_path, encoding, text):
    for content in (f"id\n{text}".encode(encoding), f"id\n{text}".encode("utf-8-sig")):
        assert read(tmp_path / "a.csv", content, encoding=encoding)[0][0]["id"] == text


def test_columns_can_be_mapped(tmp_path):
    content = "SKU,Views,dim10,dim2,dim1,Brand,Url,stock\n7,3,0.5,2,1,acme,/7,9\n"
    fields = {"id": "sku", "score": "views", "vector": "dim*"}
    [event], notes = read(
        tmp_path / "a.csv", content, fields=fields, groups=["brand"], payload=["url"], feed="shop"
    )
    assert event == {
        "type": "upsert",
        "feed": "shop",
        "id": "7",
        "score": 3,
        "vector": [1, 2, 0.5],
        "groups": {"brand": "acme"},
        "payload": {"url": "/7"},
    }
    assert "Columns not used: 'stock'" in notes


def test_a_pattern_leaves_out_other_fields_and_follows_the_decimal_mark(tmp_path):
    content = "id;score;0;1\n7;0,5;1.234;2\n"
    assert read(tmp_path / "a.csv", content, fields={"vector": "*"})[0][0]["vector"] == [1234, 2]


def test_a_misspelt_column_gets_a_suggestion(tmp_path):
    with pytest.raises(FileError, match="did you mean 'author'"):
        read(tmp_path / "a.csv", CLEAN, groups=["autor"])


def test_oddities_are_loaded_and_noted(tmp_path):
    content = "Export\nid,score,country,expires_at\n1.0,NA,NA,2001-01-01\n2.0,,na,\n1.0,3,FR,\n"
    events, notes = read(tmp_path / "a.csv", content, groups=["country"])
    assert [(event["id"], event.get("score"), event["groups"]["country"]) for event in events] == [
        ("1", None, "NA"),
        ("2", None, "na"),
        ("1", 3, "FR"),
    ]
    assert set(notes[2:]) == {
        "Lines skipped above the header: 1",
        "The id ends in .0, which was dropped: 3 rows, first at line 3",
        "No score: 2 rows, first at line 3",
        "Already expired: 1 row, first at line 3",
        "No expires_at: 2 rows, first at line 4",
        "Labels of 'country' look alike but differ: 1 row, first at line 4 ('NA', 'na')",
        "The id repeats, and the later row updates the earlier: 1 row, first at line 5",
    }


def test_ids_that_are_versions_keep_their_point(tmp_path):
    events, _ = read(tmp_path / "a.csv", "id\n1.0\n1.1\n007\n")
    assert [event["id"] for event in events] == ["1.0", "1.1", "007"]
