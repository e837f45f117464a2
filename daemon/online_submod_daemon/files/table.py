"""What every catalogue format is read into, and how a fault in a file is reported."""

import re
import reprlib
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from online_submod_daemon.files.labels import tidy

# How R, SQL and spreadsheets write a missing value. In a column of text, "NA" may be Namibia.
_MISSING = {"na", "n/a", "#n/a", "null", "none", "\\n"}


class FileError(Exception):
    """A file cannot be read without guessing. The message names the cause and the way out."""


class Row(NamedTuple):
    """One item's cells by column name. `number` is its line, or its row in a binary file."""

    number: int
    cells: dict[str, Any]


@dataclass(frozen=True)
class Table:
    """Named columns, and rows that can be read more than once, even side by side.

    `delimiter` is set for delimited text, and `above_header` counts the lines that were skipped.
    """

    columns: list[str]
    rows: Callable[[], Iterator[Row]]
    unit: str = "line"
    delimiter: str | None = None
    above_header: int = 0

    @property
    def notes(self) -> list[str]:
        return [f"Lines skipped above the header: {self.above_header}"] if self.above_header else []


class Remarks:
    """Iterate for a line on each kind of oddity, with how often and where it first occurred."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._firsts: dict[str, str] = {}

    def add(self, what: str, place: str) -> None:
        self._counts[what] += 1
        self._firsts.setdefault(what, place)

    def __iter__(self) -> Iterator[str]:
        for what, count in self._counts.items():
            rows = "row" if count == 1 else "rows"
            yield f"{what}: {count:,} {rows}, first at {self._firsts[what]}"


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
        raise FileError(f"{place}, column {column!r}: {shown} {error}") from None


def column_key(name: str) -> str:
    """What is compared of a column's name: "Expires At", "expiresAt" and "expires_at" agree."""
    return re.sub(r"[\s_\-\ufeff]+", "", unicodedata.normalize("NFKC", name)).casefold()
