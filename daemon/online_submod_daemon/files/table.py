"""What every catalogue format is read into, and how a fault in a file is reported."""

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

# How R, SQL and spreadsheets write a missing value. In a column of text, "NA" may be Namibia.
_MISSING = {"na", "n/a", "#n/a", "null", "none", "\\n"}


Value = TypeVar("Value")


class FileError(Exception):
    """A file cannot be read without guessing. The message names the cause and the way out."""


class BadRow(FileError):
    """One row cannot be read, and the others do not depend on it."""


class Ambiguous(ValueError):
    """A cell has two readings. That is no fault of its row: a flag settles it for the file."""


class Row(NamedTuple):
    """One item's cells by column name. `number` is its line, or its row in a binary file.

    A row that could not be cut into cells has none, and a `fault` that says why.
    """

    number: int
    cells: dict[str, Any]
    fault: str | None = None


@dataclass(frozen=True)
class Table:
    """Named columns, and rows that can be read more than once, even side by side.

    `delimiter` is set for delimited text. `notes` is complete once the rows have been read.
    """

    columns: list[str]
    rows: Callable[[], Iterator[Row]]
    unit: str = "line"
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    has_header: bool = False


def read_rows(
    table: Table, read: Callable[[Row], Value], skipped: list[str] | None
) -> Iterator[Value]:
    """A bad row stops the reading, unless there is a list of notes on those `skipped`."""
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
    """Iterate for a line on each kind of oddity, with how often and where it first occurred."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self.firsts: dict[str, str] = {}

    def add(self, what: str, place: str) -> None:
        self._counts[what] += 1
        self.firsts.setdefault(what, place)

    def __iter__(self) -> Iterator[str]:
        for what, count in self._counts.items():
            rows = "row" if count == 1 else "rows"
            yield f"{what}: {count:,} {rows}, first at {self.firsts[what]}"


def read_cell(
    row: Row, column: str, place: str, read: Callable[[Any], Any] | None, typed: bool
) -> Any:
    """None for an empty cell, and if it is `typed`, for a word such as NULL."""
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
        raise kind(f"{place}, column {column!r}: {shown} {error}") from error


@functools.lru_cache(maxsize=4096)
def column_key(name: str) -> str:
    """What is compared of a column's name: "Expires At", "expiresAt" and "expires_at" agree."""
    return re.sub(r"[\s_\-\ufeff]+", "", unicodedata.normalize("NFKC", name)).casefold()


def listed(names: list[str]) -> str:
    shown = ", ".join(repr(name[:40]) for name in names[:12])
    return shown + (f" and {len(names) - 12} more" if len(names) > 12 else "")
