"""Read CSV and TSV, whatever the separator and whatever stands above the header."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from online_submod_daemon.files.table import FileError, Row, Table, column_key
from online_submod_daemon.files.text import Lines

HEADER_WITHIN_LINES = 50
MAX_CELL_CHARACTERS = 1 << 24

# In a file of one column, a comma is part of the text. This separator never occurs.
_NO_DELIMITER = "\x1f"
_DELIMITERS = (_NO_DELIMITER, ",", "\t", ";", "|")
_DECLARED = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|totale|итого|合计", re.IGNORECASE)


class _Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]


def read_delimited(lines: Lines, expected: Collection[str]) -> Table:
    """Find the header, which is the early line that holds most of the `expected` column keys."""
    csv.field_size_limit(MAX_CELL_CHARACTERS)
    head = list(islice(lines(), HEADER_WITHIN_LINES))
    header = _find_header(head, expected)
    columns = [name or f"column {place}" for place, name in enumerate(header.names, 1)]
    while not header.names[len(columns) - 1]:
        columns.pop()
    for name, count in Counter(columns).items():
        if count > 1:
            raise FileError(f"line {header.line}: {count} columns are called {name!r}; rename one")
    return Table(
        columns,
        lambda: _rows(lines(), header, columns),
        delimiter=header.delimiter,
        above_header=sum(bool(line.strip()) for line in head[: header.line - 1]),
    )


def _find_header(head: list[str], expected: Collection[str]) -> _Header:
    declared = _DECLARED.fullmatch(head[0]) if head else None
    candidates = [
        _Header(number, delimiter, [name.strip() for name in cells])
        for delimiter in ([declared[1]] if declared else _DELIMITERS)
        for number, cells in _records(head, delimiter, strict=False)
    ]
    if not candidates:
        raise FileError("the file is empty")

    def merit(header: _Header) -> tuple[int, int, int]:
        known = len({column_key(name) for name in header.names}.intersection(expected))
        return known, sum(map(bool, header.names)), -header.line

    return max(candidates, key=merit)


def _records(lines: Iterable[str], delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Yield each record that has a value, with the line on which it starts."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    start = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise FileError(
            f"line {start}: a quoted value does not end at a separator ({error}); "
            'put the whole value in quotes, and write each quote inside it as ""'
        ) from None


def _rows(lines: Iterator[str], header: _Header, columns: list[str]) -> Iterator[Row]:
    below = (line if number >= header.line else "\n" for number, line in enumerate(lines, 1))
    first_width = None
    last: tuple[int, list[str]] | None = None
    for number, cells in islice(_records(below, header.delimiter, strict=True), 1, None):
        if cells[0].startswith("```"):  # The end of a table that was copied from Markdown.
            continue
        # Some programs end every row with a separator. One row that does so has a shifted value.
        first_width = first_width or len(cells)
        regular = len(cells) in (len(columns), len(header.names), first_width)
        if not regular or len(cells) < len(columns) or any(map(str.strip, cells[len(columns) :])):
            raise FileError(
                f"line {number} has {len(cells)} values, but the header on line {header.line} has "
                f"{len(columns)}; a value that holds {header.delimiter!r} needs quotes"
            )
        if [cell.strip() for cell in cells] == header.names:  # Files that were joined.
            continue
        last = number, cells
        yield Row(number, dict(zip(columns, cells, strict=False)))
    if last and _TOTAL.fullmatch(label := next(filter(None, map(str.strip, last[1])))):
        raise FileError(
            f"line {last[0]} looks like a row of totals ({label!r}); "
            "delete it, or move it up if it is an item"
        )


def read_plain(lines: Lines) -> Table:
    """One item a line, in a column called `text`."""

    def rows() -> Iterator[Row]:
        numbered = enumerate(lines(), 1)
        return (Row(number, {"text": line}) for number, line in numbered if line.strip())

    return Table(["text"], rows)
