"""Interaction logs, as they are exported, and the visits that they hold."""

import gzip
import json

import pandas as pd
import pytest

from online_submod_daemon.files.interactions.reading import Interaction, LogColumns, read_log
from online_submod_daemon.files.interactions.visits import first_interactions, visits_of
from online_submod_daemon.files.source import Reading
from online_submod_daemon.files.table import FileError
from tests.support.catalog_files import read

COLUMNS = LogColumns("user", "item", "time")
NOON = 1_706_702_400  # 31 January 2024.
PLAIN = f"user,item,time\nzoë,b,{NOON + 60}\nann,a,{NOON}\n"
EXPECTED = [(NOON, "ann", "a"), (NOON + 60, "zoë", "b")]
RECORDS = [
    {"type": "select", "user": user, "item": item, "time": time} for time, user, item in EXPECTED
]


@pytest.fixture
def log_of(tmp_path):
    def log_of(content, name="log.csv", columns=COLUMNS, names=(), **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(path, columns, Reading(columns=names, **options))

    return log_of


def triples(log):
    return [(each.time, each.user, each.item) for each in log.interactions]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("log.csv", PLAIN),
        ("log.csv", "Export of today\n\n" + PLAIN.replace(",", ";").replace("user", "User")),
        ("log.txt", PLAIN.replace(",", "\t").encode("utf-16")),
        ("log.csv.gz", gzip.compress(PLAIN.encode("utf-8-sig"))),
        ("log", gzip.compress(PLAIN.encode("utf-16"))),
        ("log.jsonl.gz", gzip.compress("\n".join(map(json.dumps, RECORDS)).encode())),
    ],
    ids=range(6),
)
def test_every_form_gives_the_same_interactions_in_time_order(log_of, name, content):
    assert triples(log_of(content, name)) == EXPECTED


def test_parquet_with_a_missing_user(tmp_path):
    times = pd.to_datetime([NOON, NOON], unit="s")
    frame = pd.DataFrame({"user": [7, None], "item": [1, 2], "time": times})
    frame.to_parquet(path := tmp_path / "log.parquet")
    log = read_log(path, COLUMNS, Reading())
    assert triples(log) == [(NOON, "7", "1")]
    assert "Left out, for want of a user: 1 row, first at row 1" in log.notes


def test_a_catalogue_may_be_gzipped_but_not_cut_short(tmp_path):
    packed = gzip.compress(b"id,score\na,1\n")
    assert read(tmp_path / "a.csv.gz", packed)[0] == [{"type": "upsert", "id": "a", "score": 1}]
    with pytest.raises(FileError, match="cut short"):
        read(tmp_path / "a.csv.gz", packed[:-6])


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        (f"{NOON}.5", NOON + 0.5),
        (f"{NOON}250", NOON + 0.25),
        (f"{NOON}000000", NOON),
        (f"{NOON}000000000", NOON),
        ("1,706,702,400", NOON),
        ("2024-01-31T13:00:00+01:00", NOON),
        ("31.01.2024 12:00", NOON),
        ("20240131", NOON - 12 * 3600),
        ("20240131120000", NOON),
    ],
)
def test_times(log_of, cell, seconds):
    assert triples(log_of(f'user,item,time\nann,a,"{cell}"\n')) == [(seconds, "ann", "a")]


def test_one_date_settles_the_order_of_the_others(log_of):
    log = log_of("user,item,time\nann,a,01/02/2024 12:00\nann,b,31/01/2024 12:00\n")
    assert triples(log) == [(NOON, "ann", "b"), (NOON + 86_400, "ann", "a")]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("ann,a,soon", "line 2, column 'time': 'soon' is not a date"),
        ("ann,a,", "line 2, column 'time': the time is missing"),
        ("ann,a,01/02/2024", "--date-order"),
        ("ann,a,45322.5", "count of days"),
        ("ann,a,1.7067E+09", "lost digits"),
        (f"ann,a,{NOON}\nann,b,{NOON}000", "line 3.* milliseconds, but earlier .* seconds"),
        (f"ann,{'a' * 1025},{NOON}", "line 2, column 'item'.* longer than 1024"),
        (f",a,{NOON}", "no row with both"),
    ],
    ids=range(8),
)
def test_faults_name_their_cause(log_of, rows, message):
    with pytest.raises(FileError, match=message):
        log_of(f"user,item,time\n{rows}\n")


def test_whatever_is_left_out_or_changed_is_noted(log_of):
    log = log_of("user,item,time,stars\n1.0,a,5,1\nNULL,a,6,1\n,a,7,1\n2.0,,8,1\n")
    assert triples(log) == [(5, "1", "a")]
    assert log.notes[1:6] == [
        "Columns not used, so every row counts as a like: 'stars'",
        "If one of them says what the user did, name it with --action or --rating",
        "Every user ends in .0, which was dropped",
        "Left out, for want of a user: 2 rows, first at line 3",
        "Left out, for want of an item: 1 row, first at line 5",
    ]
    assert "1970" in log.notes[-1]


@pytest.mark.parametrize("cell", ["N1-0 N2-1", "tea|jam", "tea,jam", "7, 8", "['tea', 'jam']"])
def test_a_cell_of_several_items_is_noted(log_of, cell):
    titles = ["Blade Runner 2049", "Paris, Texas", "sku-7", "https://a.example/b?c=1"]
    rows = "".join(f"ann\t{item}\t{NOON}\n" for item in [*titles, cell])
    [note] = (x for x in log_of(f"user\titem\ttime\n{rows}").notes if "several items" in x)
    assert note.endswith("give each item a row of its own: 1 row, first at line 6")


@pytest.mark.parametrize("cell", [["a", "b"], "N1-0 " * 300], ids=["list", "long"])
def test_several_items_that_can_be_no_id_are_refused(log_of, cell):
    with pytest.raises(FileError, match="give each of its values a row of its own"):
        log_of(json.dumps({"user": "ann", "item": cell, "time": NOON}), "log.jsonl")


@pytest.mark.parametrize("flag", ["labels", "groups"])
def test_labels_separated_by_spaces_are_noted(tmp_path, flag):
    content = "id,genre\na,Crime\nb,Drama\nc,Crime Drama\n"
    _, notes = read(tmp_path / "a.csv", content, **{flag: ("genre",)})
    [note] = (each for each in notes if "Spaces do not separate the labels of 'genre'" in each)
    assert note.endswith("1 row, first at line 4 ('Crime Drama')")
    content = "id,genre\na,Crime|Drama\nb,Science Fiction\n"
    assert "Spaces" not in str(read(tmp_path / "a.csv", content, **{flag: ("genre",)})[1])


@pytest.mark.parametrize("ends", [("", "\t"), ("\t", ""), ("\t", "\t\t")])
@pytest.mark.parametrize("header", ["user\titem\ttime\n", ""], ids=["header", "none"])
def test_any_row_may_end_in_tabs(log_of, header, ends):
    rows = f"ann\ta\t{NOON}{ends[0]}\nzoë\tb\t{NOON + 60}{ends[1]}\n"
    log = log_of(header + rows, names=() if header else COLUMNS[:3])
    assert triples(log) == EXPECTED


def test_ids_that_differ_only_in_case_are_kept_apart_with_a_note(log_of):
    log = log_of(f"{PLAIN}ANN,a,{NOON}\n")
    assert {each.user for each in log.interactions} == {"ann", "ANN", "zoë"}
    assert "Some users look alike, but are kept apart: 'ann', 'ANN'" in log.notes


def test_rows_of_one_time_and_one_line_keep_their_order(log_of):
    rows = [{"user": "ann", "item": item, "time": NOON} for item in "ba"]
    assert [each.item for each in log_of(json.dumps(rows), "log.json").interactions] == ["b", "a"]


def test_visits_are_in_the_order_of_their_first_interactions():
    rows = [(0, "ann", "a"), (5, "bob", "a"), (9, "ann", "b"), (9, "ann", "a"), (10, "ann", "b")]
    interactions = [Interaction(time, 0, user, item) for time, user, item in rows]

    def grouped(interactions, period_s):
        return [(v.time, v.user, "".join(v.items)) for v in visits_of(interactions, period_s)]

    assert grouped(interactions, 10) == [(0, "ann", "ab"), (5, "bob", "a"), (10, "ann", "b")]
    assert grouped(first_interactions(interactions), 10) == [(0, "ann", "ab"), (5, "bob", "a")]
    assert grouped(interactions, 0) == rows


def test_a_long_visit_is_split_and_loses_nothing():
    visits = visits_of([Interaction(0, 0, "ann", str(item)) for item in range(2500)], 60)
    assert [len(visit.items) for visit in visits] == [1000, 1000, 500]
