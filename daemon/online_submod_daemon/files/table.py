"""The table that every file format is read into, and the errors and notes about its rows."""

import functools
import re
import reprlib
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from online_submod_daemon.files.cells.labels import tidy

MAX_LISTED_ROWS = 100

# How R, SQL and spreadsheets write a missing value. These words do not count as missing in a column
# of text, where "NA" may be Namibia.
_MISSING = {"na", "n/a", "#n/a", "null", "none", "\\n"}


Value = TypeVar("Value")


class FileError(Exception):
    """A file cannot be read without guessing. The message gives the cause and the remedy."""


class BadRow(FileError):
    """One row cannot be read. The other rows are not affected, so it may be skipped."""


class Ambiguous(ValueError):
    """A cell has two valid readings. It needs a flag for the whole file, and is never skipped."""


class Row(NamedTuple):
    """One row's cells, by column name. `number` is its line, or its row in a binary file.

    A row that could not be split into cells has none, and its `fault` says why.
    """

    number: int
    cells: dict[str, Any]
    fault: str | None = None


@dataclass(frozen=True)
class FileTable:
    """Named columns, and rows that can be read any number of times.

    Each call of `rows` starts an independent pass, and passes may overlap. `unit` is what messages
    call a row's number: "line" or "row". `delimiter` is set only for delimited text. `notes` is
    complete once the rows have been read.
    """

    columns: list[str]
    rows: Callable[[], Iterator[Row]]
    unit: str = "line"
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    has_header: bool = False


def read_rows(
    table: FileTable, read: Callable[[Row], Value], skipped: list[str] | None
) -> Iterator[Value]:
    """Yield `read(row)` for each row.

    If `skipped` is None, the first bad row raises `FileError`. Otherwise bad rows are left out, and
    notes about them are appended to `skipped`.
    """
    good = bad = 0
    for row in table.rows():
        try:
            if row.fault:
                raise BadRow(row.fault)
            value = read(row)
        except BadRow as error:
            if skipped is None:
                raise FileError(f"{error}. To load the other rows, say --skip-bad-rows") from None
            if (bad := bad + 1) <= MAX_LISTED_ROWS:
                skipped.append(f"Skipped: {error}")
        else:
            good += 1
            yield value
    if skipped and not good:
        raise FileError(f"no row can be read. {skipped[0]}")
    if skipped:
        listing = f", of which the first {MAX_LISTED_ROWS} are listed" * (bad > MAX_LISTED_ROWS)
        skipped.append(f"Bad rows skipped: {bad:,} of {good + bad:,}{listing}")


class Remarks:
    """Counts oddities that do not stop a load. Iterating yields one note for each kind.

    `firsts` maps each kind to the location where it first occurred.
    """

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self.firsts: dict[str, str] = {}

    def add(self, what: str, location: str) -> None:
        self._counts[what] += 1
        self.firsts.setdefault(what, location)

    def __iter__(self) -> Iterator[str]:
        for what, count in self._counts.items():
            rows = "row" if count == 1 else "rows"
            yield f"{what}: {count:,} {rows}, first at {self.firsts[what]}"


def read_cell(
    row: Row, column: str, location: str, read: Callable[[Any], Any] | None, typed: bool
) -> Any:
    """Parse a row's cell with `read`, and name its location and column in any error.

    An empty cell gives None. If the column is `typed`, so does a word such as NULL or N/A.
    """
    cell = row.cells.get(column)
    try:
        if isinstance(cell, str):
            cell = tidy(cell)
            if not cell or (typed and cell.lower() in _MISSING):
                return None
        return cell if cell is None or read is None else read(cell)
    except ValueError as error:
        shown = "the value" if isinstance(cell, np.ndarray) else reprlib.repr(cell)
        kind = FileError if isinstance(error, Ambiguous) else BadRow
        raise kind(f"{location}, column {column!r}: {shown} {error}") from error


@functools.lru_cache(maxsize=4096)
def column_key(name: str) -> str:
    """Normalize a column's name, so that "Expires At", "expiresAt" and "expires_at" are equal."""
    return re.sub(r"[\s_\-\ufeff]+", "", unicodedata.normalize("NFKC", name)).casefold()


def listed(names: list[str]) -> str:
    """Quote names for a message, and shorten a long list."""
    shown = ", ".join(repr(name[:40]) for name in names[:12])
    return shown + (f" and {len(names) - 12} more" if len(names) > 12 else "")
