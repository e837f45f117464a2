from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from online_submod_daemon.files.table import FileError
from tests.support.catalog_files import read

EVENING = datetime(2130, 1, 31, 21, 30, tzinfo=UTC).timestamp()
MIDNIGHT = datetime(2130, 1, 31, tzinfo=UTC).timestamp()


@pytest.fixture(scope="module")
def column(tmp_path_factory):
    """Read cells as one column of a file."""
    path = tmp_path_factory.mktemp("cells") / "cells.csv"

    def values(field, *cells, separator="\t", **options):
        quoted = ['"' + cell.replace('"', '""') + '"' for cell in cells]
        rows = [f"id{separator}{field}", *(f"{n}{separator}{c}" for n, c in enumerate(quoted))]
        return [event.get(field) for event in read(path, "\n".join(rows), **options)[0]]

    return values


@pytest.mark.parametrize(
    ("field", "expected", "cells"),
    [
        ("score", 1234.5, ["1234.5", "1234,5", "1,234.5", "1.234,5", "1 234,5", "1'234.5"]),
        ("score", 1234.5, ["1.2345e3", "1,2345E+03", "+1234.50", "１２３４.５", "1\u202f234,5"]),
        ("score", -2.5, ["-2.5", "−2.5", "(2.5)", "2.5-"]),
        ("score", 1234567, ["1,234,567", "1.234.567"]),
        ("score", 0.123, ["0,123", ".123"]),
        ("score", 1.234, ["1.234"]),
        ("expires_at", MIDNIGHT, ["2130-01-31", "21300131", "2130/1/31", "31.1.2130", "1/31/2130"]),
        ("expires_at", MIDNIGHT, ["31 Jan 2130", "31-JAN-2130", "January 31st, 2130"]),
        ("expires_at", EVENING, ["2130-01-31T21:30:00Z", "2130-01-31 22:30+0100", f"{EVENING}"]),
        ("expires_at", EVENING, ["1/31/2130 9:30 PM", "Tue, 31 Jan 2130 21:30:00 GMT"]),
        ("expires_at", MIDNIGHT, ["1/31/2130 12:00:00 AM", "2130-01-31 00:00:00 UTC"]),
        ("expires_at", EVENING, ["Tue, 31 Jan 2130 16:30:00 EST", "31 Jan 2130 15:30 CST"]),
        ("expires_at", EVENING, ["1/31/2130 1:30 PM PST", "31 Jan 2130 22:30 +0100 (CET)"]),
        ("expires_at", EVENING, ["Tue Jan 31 22:30:00 CET 2130", "2130-01-31 22:30 GMT+01:00"]),
        ("vector", [0.5, -2], ["[0.5, -2]", "0.5,-2", "0.5 -2", "[ 0.5 -2. ]", "(0.5, -2)"]),
        ("vector", [0.5, -2], ["0,5;-2", "0,5 -2", "{0.5,-2}", "AAAAPwAAAMA=", "[.5,-2]"]),
        ("topics", ["a", "b"], ["a|b", "a; b;", "a, b", '["a","b"]', "['a', 'b']", "['a' 'b']"]),
        ("topics", {"a": 0.5}, ['{"a": 0.5}', "{'a': 0.5}"]),
    ],
)
def test_spellings(column, field, expected, cells):
    assert [column(field, cell)[0] for cell in cells] == [expected] * len(cells)


@pytest.mark.parametrize(
    ("field", "cell", "message"),
    [
        ("score", "1,234", "could be 1234 or 1.234; say --decimal"),
        ("score", "NaN", "not a number"),
        ("score", "1e999", "not a finite number"),
        ("score", "#DIV/0!", "not a number"),
        ("score", "12 kg", "not a number"),
        ("score", "1,23,4", "not a number"),
        ("cost", "-1", "negative"),
        ("expires_at", "01/02/2130", "01 February or 02 January; say --date-order"),
        ("expires_at", "31/01/30", "four digits"),
        ("expires_at", "31/02/2130", "calendar does not have"),
        ("expires_at", "2130-01-31 9:30 CST", "has the zone CST"),
        ("expires_at", "47850", "count of days"),
        ("expires_at", "1900000000000", "milliseconds"),
        ("vector", "[0.1 0.2 ... 0.9]", "cut short"),
        ("vector", "[0, 0]", "no direction"),
        ("vector", "[1, nan]", "not finite"),
        ("vector", "[1, 1e60]", "not finite"),
        ("vector", "[1, two]", "holds 'two'"),
        ("topics", '{"a": 2}', "outside 0 to 1"),
    ],
)
def test_doubt_is_refused(column, field, cell, message):
    with pytest.raises(FileError, match=f"line 2, column '{field}': .*{message}"):
        column(field, cell)


def test_a_later_cell_settles_an_earlier_one(column):
    assert column("score", "1,234", "2,5") == [1.234, 2.5]
    assert column("score", "1,234", "2.5") == [1234, 2.5]
    assert column("score", "1.234", "2,5") == [1234, 2.5]
    assert column("expires_at", "01/02/2130", "31/01/2130")[0] == MIDNIGHT + 86_400
    assert column("topics", "food, drink", "a|b") == [["food, drink"], ["a", "b"]]


def test_cells_that_disagree_settle_nothing(column):
    with pytest.raises(FileError, match=r"line 2.*--decimal"):
        column("score", "1.234", "2,5", "2.5")
    with pytest.raises(FileError, match=r"line 2.*--date-order"):
        column("expires_at", "01/02/2130", "31/01/2130", "01/31/2130")


def test_a_point_is_in_doubt_among_semicolons(column):
    with pytest.raises(FileError, match="--decimal"):
        column("score", "1.234", separator=";")


def test_flags_settle_doubt(column):
    assert column("score", "1.234", "1,234", decimal=",") == [1234, 1.234]
    assert column("expires_at", "02/01/2130", date_order="mdy") == [MIDNIGHT + 86_400]


def test_vectors_must_agree_in_length(column):
    with pytest.raises(FileError, match="line 3: the vector has 3 numbers, but 2 at line 2"):
        column("vector", "1 2", "1 2 3")


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.sampled_from(["score", "vector", "topics", "groups", "expires_at", "payload"]),
    st.text("0123456789.,;:/-+eE []{}()'\"=AJanPM٣²", max_size=16),
)
def test_any_cell_is_read_or_refused_by_line(column, field, cell):
    try:
        assert len(column(field, cell)) == 1
    except FileError as error:
        assert str(error).startswith("line 2")
