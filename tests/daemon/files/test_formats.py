import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from online_submod_daemon.files.source import Reading, open_file
from online_submod_daemon.files.table import FileError
from tests.support.catalog_files import read

WHEN = datetime(2130, 1, 31, 9, 30, tzinfo=UTC)
ITEMS = [
    {"id": 1, "vector": [1.0, 0.5], "topics": ["a", "b"], "title": "Café", "type": "article"},
    {"id": 2, "vector": [0.0, 2.0], "topics": ["c"], "title": "Storm", "score": 2.5},
]
UPSERTS = [
    {"type": "upsert", "id": str(item["id"]), "payload": {"title": item["title"]}}
    | {field: item[field] for field in ("vector", "topics", "score") if field in item}
    for item in ITEMS
]
EVENTS = [{"type": "upsert", "id": "a", "vector": [1]}, {"type": "select", "feed": "other"}]

LAYOUTS = {
    "lines": lambda records: "\n\n".join(map(json.dumps, records)),
    "lines in UTF-16": lambda records: "\r\n".join(map(json.dumps, records)).encode("utf-16"),
    "lines with commas": lambda records: ",\n".join(map(json.dumps, records)),
    "array": json.dumps,
    "indented array": lambda records: json.dumps(records, indent=2),
    "indented objects": lambda records: "\n".join(json.dumps(r, indent=2) for r in records),
    "wrapped": lambda records: json.dumps({"items": records, "total": 2}),
    "wrapped and fenced": lambda records: f"```json\n{json.dumps({'rows': records})}\n```",
    "wrapped and indented": lambda records: json.dumps({"data": records}, indent=2),
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("name", ["a.json", "export"])
def test_json_layouts(tmp_path, layout, name):
    assert read(tmp_path / name, layout(ITEMS))[0] == UPSERTS
    assert read(tmp_path / name, layout(EVENTS))[0] == EVENTS


def test_the_feed_flag_fills_in_only_what_events_leave_out(tmp_path):
    events, _ = read(tmp_path / "a.json", json.dumps(EVENTS), feed="home")
    assert [event["feed"] for event in events] == ["home", "other"]


def test_events_keep_the_line_on_which_they_start(tmp_path):
    path = tmp_path / "a.json"
    path.write_text("\n" + json.dumps(EVENTS, indent=1))
    assert [line for batch in open_file(path, Reading()).batches for line, _ in batch] == [3, 10]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"id": 1}\n\n{"id": 2,}\n', "line 3 is not well-formed JSON"),
        ('[\n{"id": 1},\n{"id": 2}\n', "line 4 is not well-formed JSON"),
        ('[{"id": 1}]\n[{"id": 2}]\n', "line 2 .* text after the array"),
        ('{"items": [{"id": 1}], "cut', "not well-formed JSON"),
        ('{"id": 1}\n7\n', "line 2 holds '7'"),
        ('{"id": 1, "score": NaN}', "line 1, column 'score'"),
        ('{"id": 1, "score": true}', "line 1, column 'score'"),
        ('{"id": 1.5}', "line 1, column 'id'"),
        ('{"id": "\\ud800"}', "line 1, column 'id'"),
        ('{"id": 1, "payload": {"a": "\\ud800"}}', "line 1"),
        ("[" * 100_000, "nests too deeply"),
        ("[]", "empty"),
    ],
    ids=lambda value: value[:30],
)
def test_faults_in_json(tmp_path, content, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path / "a.json", content)


def test_columns_are_not_named_for_events(tmp_path):
    with pytest.raises(FileError, match="holds events"):
        read(tmp_path / "a.json", json.dumps(EVENTS), groups=["author"])


@pytest.mark.parametrize("writer", ["to_parquet", "to_csv", "to_json"])
def test_what_pandas_writes(tmp_path, writer):
    frame = pd.DataFrame(ITEMS).assign(expires_at=WHEN)
    frame["vector"] = frame["vector"].map(np.array)
    options = {"orient": "records", "date_format": "iso"} if writer == "to_json" else {}
    getattr(frame, writer)(tmp_path / "frame", **options)
    expected = [upsert | {"expires_at": WHEN.timestamp()} for upsert in UPSERTS]
    assert read(tmp_path / "frame")[0] == expected


def test_parquet_types(tmp_path):
    columns = {
        "id": pa.array(["a"]).dictionary_encode(),
        "vector": pa.array([[1, 2]], pa.list_(pa.float32(), 2)),
        "score": pa.array([3], pa.decimal128(5, 2)),
        "topics": pa.array([[("x", 0.5)]], pa.map_(pa.string(), pa.float64())),
        "groups": [{"author": 7}],
        "expires_at": pa.array([WHEN], pa.timestamp("ns")),
    }
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    [event], _ = read(tmp_path / "a.parquet")
    assert list(event.values()) == [
        *("upsert", "a", [1, 2], 3),
        *({"x": 0.5}, {"author": "7"}, WHEN.timestamp()),
    ]


@pytest.mark.parametrize("dtype", ["<f2", ">f8", "i1"])
def test_npy_alone_and_beside_a_table(tmp_path, dtype):
    path = tmp_path / "v.npy"
    np.save(path, np.asfortranarray([[1, 2], [3, 4]], dtype))
    assert [(e["id"], e["vector"]) for e in read(path)[0]] == [("0", [1, 2]), ("1", [3, 4])]
    events, _ = read(tmp_path / "a.csv", "id\na\n\nb\n", vectors=path)
    assert [(e["id"], e["vector"]) for e in events] == [("a", [1, 2]), ("b", [3, 4])]
    with pytest.raises(FileError, match="3 items, but 2 vectors"):
        read(tmp_path / "a.csv", "id\na\nb\nc\n", vectors=path)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones(3), r"shape \(3,\)"),
        (np.array([[{}]]), "not a complete .npy file of numbers"),
        (np.array([[1.0], [np.nan]]), "row 1.*not finite"),
    ],
)
def test_faults_in_npy(tmp_path, array, message):
    np.save(tmp_path / "v.npy", array)
    with pytest.raises(FileError, match=message):
        read(tmp_path / "v.npy")


@pytest.mark.parametrize("name", ["a.npy", "a.parquet"])
def test_a_binary_file_that_was_cut_short(tmp_path, name):
    np.save(tmp_path / "a.npy", np.ones((9, 9)))
    pd.DataFrame(ITEMS).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(FileError, match=r"not a complete|not readable"):
        read(tmp_path / name, (tmp_path / name).read_bytes()[:-20])


def test_bare_headlines_are_enough(tmp_path):
    lines = "Storm floods the coast\nCoastal storm brings floods, again\n\nBank raises rates\n"
    events, _ = read(tmp_path / "a.txt", lines, embed=["text"])
    storm, floods, bank = (np.array(event["vector"]) for event in events)
    assert storm @ floods > 0.5 > storm @ bank
    assert events[1]["payload"] == {"text": "Coastal storm brings floods, again"}
    assert len({event["id"] for event in events}) == 3
    assert read(tmp_path / "a.csv", f"Story\n{lines}", embed=["story"])[0] == events


def test_empty_text_is_not_embedded(tmp_path):
    with pytest.raises(FileError, match="line 3: there is no text to embed"):
        read(tmp_path / "a.csv", "id,title\na,Storm\nb, \n", embed=["title"])
