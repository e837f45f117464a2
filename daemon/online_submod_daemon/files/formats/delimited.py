"""Read CSV and TSV, whatever the separator and whatever stands above the header."""

import csv
import re
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice

from online_submod_daemon.files.formats.grid import (
    HEADER_WITHIN_LINES,
    Record,
    as_table,
    check_header,
    merit,
)
from online_submod_daemon.files.formats.text import Lines
from online_submod_daemon.files.table import FileError, Row, Table

MAX_CELL_CHARACTERS = 1 << 24

# In a file of one column, a comma is part of the text. This separator never occurs.
_NO_DELIMITER = "\x1f"
_DELIMITERS = (_NO_DELIMITER, ",", "\t", ";", "|", "::")
# Whoever writes these quotes values. With the others, a quote is as often part of the text.
_QUOTING = (",", ";")
_DECLARED = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_FENCE = re.compile(r"```\w*\s*")  # Around a table that was copied from Markdown.


def read_delimited(
    lines: Lines, expected: Collection[str], delimiter: str | None, names: Sequence[str]
) -> Table:
    """Without `names`, the header is the early line that holds most `expected` column keys."""
    csv.field_size_limit(MAX_CELL_CHARACTERS)
    head = list(islice(lines(), HEADER_WITHIN_LINES))
    declared = _DECLARED.fullmatch(head[0]) if head else None
    marks = [delimiter] if delimiter else [declared[1]] if declared else _DELIMITERS
    heads = {mark: [*_records(enumerate(head, 1), mark, 0)] for mark in marks}
    if not any(heads.values()):
        raise FileError("the file is empty")
    if names:
        mark = max(heads, key=lambda mark: sum(_fills(each, names) for each in heads[mark]))
        header, notes, start = Record(0, names), [], int(bool(declared))
    else:
        candidates = ((mark, record) for mark in heads for record in heads[mark])
        mark, header = max(candidates, key=lambda candidate: merit(candidate[1], expected))
        notes, start = check_header(header, heads[mark], expected), header.line - 1

    def below() -> Iterator[Record]:
        numbered = islice(enumerate(lines(), 1), start, None)
        return islice(_records(numbered, mark, len(header.cells)), int(not names), None)

    return as_table(header, below, notes, mark)


def _fills(record: Record, names: Sequence[str]) -> bool:
    """Whether it has a cell for each name, and after those only trailing separators."""
    return len(record.cells) >= len(names) and not any(record.texts[len(names) :])


def _records(lines: Iterable[tuple[int, str]], mark: str, width: int) -> Iterator[Record]:
    """A stray quote spoils at most its own line: those that it swallowed are read again."""
    source, again, taken = iter(lines), deque[tuple[int, str]](), list[tuple[int, str]]()
    single = mark if len(mark) == 1 else _NO_DELIMITER  # The csv module takes one character.

    def feed() -> Iterator[str]:
        while numbered := again.popleft() if again else next(source, None):
            taken.append(numbered)
            yield numbered[1].replace(mark, single)

    while True:
        taken.clear()
        try:
            for cells in csv.reader(feed(), delimiter=single, skipinitialspace=True, strict=True):
                (number, first), (end, last) = taken[0], taken[-1]
                are_rows = first.count(mark) == last.count(mark) == width - 1 > 0
                if end > number and are_rows and mark not in _QUOTING:
                    raise csv.Error
                taken.clear()
                if any(map(str.strip, cells)) and not _FENCE.fullmatch(first):
                    cells = cells if mark == single else [c.replace(single, mark) for c in cells]
                    remark = "A quoted value spans lines, which are read as one row"
                    yield Record(number, cells, remark=remark if end > number else None)
            return
        except csv.Error:
            again.extendleft(reversed(taken[1:]))
            yield _with_stray_quote(*taken[0], mark)


def _with_stray_quote(number: int, line: str, mark: str) -> Record:
    cells = line.removesuffix("\n").split(mark)
    if mark not in _QUOTING:
        return Record(number, cells, remark="A quote that encloses no value is read as text")
    fault = (
        f"line {number}: a quoted value does not end at a separator; "
        'put the whole value in quotes, and write each quote inside it as ""'
    )
    return Record(number, cells, fault)


def read_plain(lines: Lines) -> Table:
    """One item a line, in a column called `text`."""

    def rows() -> Iterator[Row]:
        numbered = enumerate(lines(), 1)
        return (Row(number, {"text": line}) for number, line in numbered if line.strip())

    return Table(["text"], rows)
