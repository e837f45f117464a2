"""Read CSV, TSV and plain text. The delimiter and the header's line are detected."""

import csv
import re
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice

from online_submod_daemon.files.formats.grid import (
    HEADER_WITHIN_LINES,
    GridRow,
    as_table,
    check_header,
    header_score,
)
from online_submod_daemon.files.formats.text import Lines
from online_submod_daemon.files.table import FileError, FileTable, Row

MAX_CELL_CHARACTERS = 1 << 24

# A control character that text does not contain. As a delimiter it reads a file as one column, in
# which a comma is part of the text.
_NO_DELIMITER = "\x1f"
_DELIMITERS = (_NO_DELIMITER, ",", "\t", ";", "|", "::")
# Programs that write these delimiters also quote their values. With any other delimiter, a quote is
# just as likely to be part of the text.
_QUOTING = (",", ";")
_DECLARED = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)  # Excel reads a first line "sep=;".
_FENCE = re.compile(r"```\w*\s*")  # The code fence of a table that was copied from Markdown.


def read_delimited(
    lines: Lines, expected: Collection[str], delimiter: str | None, names: Sequence[str]
) -> FileTable:
    """Read delimited text, trying each usual delimiter unless `delimiter` is given.

    `names` are the columns of a file that has no header. Without them, the header is the early line
    that holds the most `expected` column keys.
    """
    csv.field_size_limit(MAX_CELL_CHARACTERS)
    head = list(islice(lines(), HEADER_WITHIN_LINES))
    declared = _DECLARED.fullmatch(head[0]) if head else None
    marks = [delimiter] if delimiter else [declared[1]] if declared else _DELIMITERS
    heads = {mark: [*_grid_rows(enumerate(head, 1), mark, 0)] for mark in marks}
    if not any(heads.values()):
        raise FileError("the file is empty")
    if names:
        mark = max(heads, key=lambda mark: sum(_fills(each, names) for each in heads[mark]))
        header, notes, start = GridRow(0, names), [], int(bool(declared))
    else:
        candidates = ((mark, row) for mark in heads for row in heads[mark])
        mark, header = max(candidates, key=lambda candidate: header_score(candidate[1], expected))
        notes, start = check_header(header, heads[mark], expected), header.line - 1

    def below() -> Iterator[GridRow]:
        numbered = islice(enumerate(lines(), 1), start, None)
        return islice(_grid_rows(numbered, mark, len(header.cells)), int(not names), None)

    return as_table(header, below, notes, mark)


def _fills(row: GridRow, names: Sequence[str]) -> bool:
    """Whether the row has a cell for each name, and after those only empty cells."""
    return len(row.cells) >= len(names) and not any(row.texts[len(names) :])


def _grid_rows(lines: Iterable[tuple[int, str]], mark: str, width: int) -> Iterator[GridRow]:
    """Split numbered lines into rows. `width` is the header's number of cells, or 0 if unknown.

    An unmatched quote makes the csv module consume the lines after it. Those lines are put back and
    read again, so that the quote spoils only its own line.
    """
    source, put_back, taken = iter(lines), deque[tuple[int, str]](), list[tuple[int, str]]()
    single = mark if len(mark) == 1 else _NO_DELIMITER  # The csv module takes one character.

    def feed() -> Iterator[str]:
        while numbered := put_back.popleft() if put_back else next(source, None):
            taken.append(numbered)
            yield numbered[1].replace(mark, single)

    while True:
        taken.clear()
        try:
            for cells in csv.reader(feed(), delimiter=single, skipinitialspace=True, strict=True):
                (number, first), (end, last) = taken[0], taken[-1]
                # If the first and last lines each look like a whole row, the quotes that joined
                # them were probably part of the text.
                are_rows = first.count(mark) == last.count(mark) == width - 1 > 0
                if end > number and are_rows and mark not in _QUOTING:
                    raise csv.Error
                taken.clear()
                if any(map(str.strip, cells)) and not _FENCE.fullmatch(first):
                    cells = cells if mark == single else [c.replace(single, mark) for c in cells]
                    remark = "A quoted value spans lines, which are read as one row"
                    yield GridRow(number, cells, remark=remark if end > number else None)
            return
        except csv.Error:
            put_back.extendleft(reversed(taken[1:]))
            yield _with_stray_quote(*taken[0], mark)


def _with_stray_quote(number: int, line: str, mark: str) -> GridRow:
    cells = line.removesuffix("\n").split(mark)
    if mark not in _QUOTING:
        return GridRow(number, cells, remark="A quote that encloses no value is read as text")
    fault = (
        f"line {number}: a quoted value does not end at a separator; "
        'put the whole value in quotes, and write each quote inside it as ""'
    )
    return GridRow(number, cells, fault)


def read_plain(lines: Lines) -> FileTable:
    """Read each line that is not blank as a row with one column, called `text`."""

    def rows() -> Iterator[Row]:
        numbered = enumerate(lines(), 1)
        return (Row(number, {"text": line}) for number, line in numbered if line.strip())

    return FileTable(["text"], rows)
