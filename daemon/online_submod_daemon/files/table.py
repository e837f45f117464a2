"""What every catalogue format is read into, and how a fault in a file is reported."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple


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


def column_key(name: str) -> str:
    """What is compared of a column's name: "Expires At", "expiresAt" and "expires_at" agree."""
    return re.sub(r"[\s_\-\ufeff]+", "", unicodedata.normalize("NFKC", name)).casefold()
