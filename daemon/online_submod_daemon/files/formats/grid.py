"""Find the header and the rows in a grid of cells, be it delimited text or a sheet."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from online_submod_daemon.files.table import FileError, Remarks, Row, Table, column_key

HEADER_WITHIN_LINES = 50

_NUMBER = re.compile(r"[+-]?[\d.,]*\d")
_FOUND_IN_TEXT = (",", ";", "|")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|totale|итого|合计", re.IGNORECASE)


class Record(NamedTuple):
    """Cells that are not all blank, and the line on which they start."""

    line: int
    cells: Sequence[Any]
    fault: str | None = None
    remark: str | None = None

    @property
    def texts(self) -> list[str]:
        return [str(cell).strip() for cell in self.cells]


def known_names(record: Record, expected: Collection[str]) -> int:
    """How many `expected` column keys it holds. A number could stand in any row."""
    keys = {column_key(text) for text in record.texts if not _NUMBER.fullmatch(text)}
    return len(keys.intersection(expected))


def merit(record: Record, expected: Collection[str]) -> tuple[int, int, int]:
    """The header is the early record with the most of this."""
    return known_names(record, expected), sum(map(bool, record.texts)), -record.line


def check_header(header: Record, head: Iterable[Record], expected: Collection[str]) -> list[str]:
    """Refuse a row in the place of a header, and note the lines of `head` above it."""
    names = [name for name in header.texts if name]
    above = [record for record in head if record.line < header.line]
    # A data frame whose columns have no names counts them from 0.
    if any(map(_NUMBER.fullmatch, names)) and names != [str(n) for n in range(len(names))]:
        is_among_rows = any(sum(map(bool, each.texts)) == len(names) for each in above)
        if known_names(header, expected) <= is_among_rows:
            raise FileError(
                f"line {header.line} looks like a row, not a header; if the file has none, "
                "name its columns, such as --columns id,title"
            )
    return [f"Lines skipped above the header: {len(above)}"] if above else []


def as_table(
    header: Record,
    below: Callable[[], Iterator[Record]],
    notes: list[str],
    delimiter: str | None = None,
) -> Table:
    """A header on line 0 is one that the user gave. Only a sheet has no `delimiter`."""
    unit, names = "line" if delimiter else "row", header.texts
    columns = [name or f"column {place}" for place, name in enumerate(names, 1)]
    while delimiter and not names[len(columns) - 1]:
        columns.pop()
    for name, count in Counter(columns).items():
        if count > 1:
            raise FileError(
                f"{unit} {header.line}: {count} columns are called {name!r}; rename one"
            )
    named = f"the header on line {header.line}" if header.line else "--columns"
    advice = f"; a value that holds {delimiter!r} needs quotes" if delimiter else ""
    lasting = len(notes)

    def rows() -> Iterator[Row]:
        remarks, first_width, last = Remarks(), 0, None
        for record in below():
            line, cells, fault, remark = record
            if str(cells[0]).strip() == names[0] and record.texts == names:
                remarks.add("Skipped a repeat of the header", f"{unit} {line}")
                continue
            if remark:
                remarks.add(remark, f"{unit} {line}")
            # Some programs end every row with a separator. If only one row does, and its values
            # could hold that separator, they may have been shifted.
            fits = (
                len(cells) >= len(columns) and not "".join(map(str, cells[len(columns) :])).strip()
            )
            first_width = first_width or fits * len(cells)
            is_usual = len(cells) in (len(columns), len(names), first_width)
            if not (fault or (fits and (is_usual or delimiter not in _FOUND_IN_TEXT))):
                fault = f"{unit} {line} has {len(cells)} values, but {named} has {len(columns)}"
                fault += advice + ", or else remove the separator at the line's end" * fits
            if last:
                yield last
            last = Row(line, {} if fault else dict(zip(columns, cells, strict=False)), fault)
        if last:
            yield _unless_totals(last, unit)
        notes[lasting:] = remarks

    return Table(columns, rows, unit, delimiter, notes, has_header=header.line > 0)


def _unless_totals(row: Row, unit: str) -> Row:
    label = next(filter(None, (str(cell).strip() for cell in row.cells.values())), "")
    if not _TOTAL.fullmatch(label):
        return row
    fault = f"looks like a row of totals ({label!r}); delete it, or move it up if it is an item"
    return Row(row.number, {}, f"{unit} {row.number} {fault}")
