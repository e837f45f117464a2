"""Find the header and the rows in a grid of cells: delimited text, or a workbook's sheet."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from online_submod_daemon.files.table import FileError, FileTable, Remarks, Row, column_key

HEADER_WITHIN_LINES = 50

_NUMBER = re.compile(r"[+-]?[\d.,]*\d")
# Delimiters that ordinary text also contains, so that an unquoted value may be split at one.
_COMMON_IN_TEXT = (",", ";", "|")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|totale|итого|合计", re.IGNORECASE)


class GridRow(NamedTuple):
    """A row of the grid that is not blank, and the line on which it starts.

    Its cells have no column names yet, and it may be the header or a title above the header.
    """

    line: int
    cells: Sequence[Any]
    fault: str | None = None
    remark: str | None = None

    @property
    def texts(self) -> list[str]:
        return [str(cell).strip() for cell in self.cells]


def known_names(row: GridRow, expected: Collection[str]) -> int:
    """Count the `expected` column keys in a row. Numbers do not count, as any row may have them."""
    keys = {column_key(text) for text in row.texts if not _NUMBER.fullmatch(text)}
    return len(keys.intersection(expected))


def header_score(row: GridRow, expected: Collection[str]) -> tuple[int, int, int]:
    """Score a candidate for the header: by known names, then filled cells, then earliness."""
    return known_names(row, expected), sum(map(bool, row.texts)), -row.line


def check_header(header: GridRow, head: Iterable[GridRow], expected: Collection[str]) -> list[str]:
    """Raise `FileError` if the header looks like data, or else note how many lines are above it.

    A header that has a number among its names is suspect. It needs one known name, or two if an
    earlier row has as many cells.
    """
    names = [name for name in header.texts if name]
    above = [row for row in head if row.line < header.line]
    # A data frame with unnamed columns writes the header 0, 1, 2 and so on, which is accepted.
    if any(map(_NUMBER.fullmatch, names)) and names != [str(n) for n in range(len(names))]:
        is_among_rows = any(sum(map(bool, each.texts)) == len(names) for each in above)
        if known_names(header, expected) <= is_among_rows:
            raise FileError(
                f"line {header.line} looks like a row, not a header; if the file has none, "
                "name its columns, such as --columns id,title"
            )
    return [f"Lines skipped above the header: {len(above)}"] if above else []


def as_table(
    header: GridRow,
    below: Callable[[], Iterator[GridRow]],
    notes: list[str],
    delimiter: str | None = None,
) -> FileTable:
    """Make a table of the rows `below` a header.

    A header on line 0 came from --columns. `delimiter` is None for a workbook's sheet.
    """
    unit, names = "line" if delimiter else "row", header.texts
    columns = [name or f"column {number}" for number, name in enumerate(names, 1)]
    while delimiter and not names[len(columns) - 1]:
        columns.pop()
    for name, count in Counter(columns).items():
        if count > 1:
            raise FileError(
                f"{unit} {header.line}: {count} columns are called {name!r}; rename one"
            )
    named = f"the header on line {header.line}" if header.line else "--columns"
    advice = f"; a value that holds {delimiter!r} needs quotes" if delimiter else ""
    header_notes = len(notes)

    def rows() -> Iterator[Row]:
        remarks, first_width, last = Remarks(), 0, None
        for row in below():
            line, cells, fault, remark = row
            if str(cells[0]).strip() == names[0] and row.texts == names:
                remarks.add("Skipped a repeat of the header", f"{unit} {line}")
                continue
            if remark:
                remarks.add(remark, f"{unit} {line}")
            # Some programs end every row with a separator, which is harmless. If only this row has
            # one, it may come from an unquoted value that has shifted the cells.
            fits = (
                len(cells) >= len(columns) and not "".join(map(str, cells[len(columns) :])).strip()
            )
            first_width = first_width or fits * len(cells)
            is_usual = len(cells) in (len(columns), len(names), first_width)
            if not (fault or (fits and (is_usual or delimiter not in _COMMON_IN_TEXT))):
                fault = f"{unit} {line} has {len(cells)} values, but {named} has {len(columns)}"
                fault += advice + ", or else remove the separator at the line's end" * fits
            if last:
                yield last
            last = Row(line, {} if fault else dict(zip(columns, cells, strict=False)), fault)
        if last:
            yield _unless_totals(last, unit)
        notes[header_notes:] = remarks  # Each pass replaces the remarks of the pass before.

    return FileTable(columns, rows, unit, delimiter, notes, has_header=header.line > 0)


def _unless_totals(row: Row, unit: str) -> Row:
    """Give the table's last row a fault if it looks like a spreadsheet's row of totals."""
    label = next(filter(None, (str(cell).strip() for cell in row.cells.values())), "")
    if not _TOTAL.fullmatch(label):
        return row
    fault = f"looks like a row of totals ({label!r}); delete it, or move it up if it is an item"
    return Row(row.number, {}, f"{unit} {row.number} {fault}")
