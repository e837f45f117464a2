"""Read one sheet of an Excel workbook."""

from collections.abc import Collection, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

from online_submod_daemon.files.formats.grid import (
    HEADER_WITHIN_LINES,
    GridRow,
    as_table,
    check_header,
    header_score,
    known_names,
)
from online_submod_daemon.files.table import FileError, FileTable, listed

_EXACT_DIGITS = 15


def read_workbook(
    path: Path, expected: Collection[str], sheet: str | None, names: Sequence[str]
) -> FileTable:
    """Read the named `sheet`, or else the only one that has an expected column or any cells."""
    sheets = _sheets(path)
    if sheet is not None and sheet not in sheets:
        raise FileError(f"no sheet with cells is called {sheet!r}; there are {listed([*sheets])}")
    if sheet is None:
        fitting = [
            name
            for name, rows in sheets.items()
            if any(known_names(each, expected) for each in rows[:HEADER_WITHIN_LINES])
        ]
        if len(choices := fitting if fitting and not names else [*sheets]) > 1:
            raise FileError(f"the sheets {listed(choices)} each hold rows; name one with --table")
        sheet = choices[0]
    rows, others = sheets[sheet], [name for name in sheets if name != sheet]
    notes = [f"Sheets not read: {listed(others)}. See --table"] if others else []
    if names:
        header = GridRow(0, names)
    else:
        head = rows[:HEADER_WITHIN_LINES]
        header = max(head, key=lambda row: header_score(row, expected))
        notes += check_header(header, head, expected)
    return as_table(header, lambda: (each for each in rows if each.line > header.line), notes)


def _sheets(path: Path) -> dict[str, list[GridRow]]:
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except ImportError:
        raise FileError("a workbook needs an extra: pip install 'online-submod[xlsx]'") from None
    sheets: dict[str, list[GridRow]] = {}
    try:
        with path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
            for name in book.sheet_names:
                sheet = book.get_sheet_by_name(name)
                top = sheet.start[0] if sheet.start else 0
                for number, cells in enumerate(sheet.to_python(), top + 1):
                    if any((row := GridRow(number, [*map(_cell, cells)])).texts):
                        sheets.setdefault(name, []).append(row)
    except CalamineError as error:
        raise FileError(
            f"the file is no readable Excel workbook ({error}); if it is a zip archive, unpack it"
        ) from None
    if not sheets:
        raise FileError("the file is empty")
    return sheets


def _cell(cell: Any) -> Any:
    """Restore whole numbers, which a sheet stores as floats, and turn durations into seconds.

    A number that is too long to be exact becomes text such as 1.2E+18, which `as_label` refuses.
    """
    if isinstance(cell, float) and cell.is_integer():
        return int(cell) if abs(cell) < 10**_EXACT_DIGITS else f"{cell:.{_EXACT_DIGITS}E}"
    return cell.total_seconds() if isinstance(cell, timedelta) else cell
