"""Read an interaction log: which user met which item, and when."""

import math
import re
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from online_submod_daemon.files.columns import Mapping, ResolvedMapping, require_column
from online_submod_daemon.files.conventions import Conventions
from online_submod_daemon.files.dates import SERIAL_DAYS, as_time, by_size
from online_submod_daemon.files.labels import as_label
from online_submod_daemon.files.numbers import as_number
from online_submod_daemon.files.source import Reading, open_table
from online_submod_daemon.files.table import (
    BadRow,
    FileError,
    Remarks,
    Row,
    Table,
    listed,
    read_cell,
    read_rows,
)
from online_submod_daemon.protocol.limits import MAX_NAME_BYTES

_NUMBER = re.compile(r"[+-]?(\d+|\d{1,3}([,. '’]\d{3})+)([.,]\d+)?(e\+?\d+)?", re.IGNORECASE)
_COMPACT_DATE = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(\d{6})?")
_DAY_S = 86_400


class Columns(NamedTuple):
    user: str
    item: str
    time: str


class Contact(NamedTuple):
    time: float
    line: int
    user: str
    item: str


class Log(NamedTuple):
    """`contacts` are in time order, and in the file's order where times are equal."""

    contacts: list[Contact]
    unit: str
    notes: list[str]


def time_conventions(table: Table, columns: Columns, reading: Reading) -> Conventions:
    timed = ResolvedMapping(fields={"published_at": columns.time})
    return Conventions(table, timed, reading.decimal, reading.date_order)


def read_contact(
    row: Row, place: str, columns: Columns, conventions: Conventions, remarks: Remarks
) -> tuple[Contact, str] | None:
    """The contact and how its time is spelt, or None and a remark if it has no user or item."""
    user, item = (read_cell(row, column, place, _name, typed=True) for column in columns[:2])
    if user is None or item is None:
        remarks.add(f"Left out, for want of {'an item' if user else 'a user'}", place)
        return None
    moment = read_cell(row, columns.time, place, partial(_time, conventions), typed=True)
    if moment is None:
        raise BadRow(f"{place}, column {columns.time!r}: the time is missing")
    return Contact(moment[0], row.number, user, item), moment[1]


def read_log(
    path: Path, named: Columns, reading: Reading, advance: Callable[[], object] = lambda: None
) -> Log:
    """A row that names no user or no item is left out, and counted in the notes."""
    table = open_table(path, replace(reading, mapping=Mapping(fields=named._asdict())))
    columns = Columns(*(require_column(table, name) for name in named))
    if len(set(columns)) < len(columns):
        raise FileError("--user, --item and --time must name three different columns")
    conventions = time_conventions(table, columns, reading)
    remarks, spelt = Remarks(), set[str]()
    skipped: list[str] | None = [] if reading.skip_bad_rows else None

    def contact(row: Row) -> Contact | None:
        advance()
        place = f"{table.unit} {row.number}"
        if (found := read_contact(row, place, columns, conventions, remarks)) is None:
            return None
        if found[1] != "dates" and (others := spelt - {"dates", found[1]}):
            raise BadRow(
                f"{place}, column {columns.time!r}: this time is in {found[1]}, but earlier "
                f"ones are in {min(others)}; use one unit"
            )
        spelt.add(found[1])
        return found[0]

    contacts = list(filter(None, read_rows(table, contact, skipped)))
    if not contacts:
        raise FileError("the file has no row with both a user and an item")
    contacts.sort()
    first, last = contacts[0].time, contacts[-1].time
    if spelt == {"seconds"} and SERIAL_DAYS[0] < first <= last < SERIAL_DAYS[1]:
        raise FileError(
            f"column {columns.time!r} looks like a spreadsheet's count of days; format it as dates"
        )
    notes = [
        f"Reading user from {columns.user!r}; item from {columns.item!r}; "
        f"time from {columns.time!r}, as {' and '.join(sorted(spelt))}",
        *table.notes,
    ]
    used = {*columns, *(column.partition(".")[0] for column in columns)}
    if unused := [name for name in table.columns if name not in used]:
        notes.append(f"Columns not used, so every row counts as a like: {listed(unused)}")
    for field in ("user", "item"):
        if all(re.fullmatch(r"\d+\.0", getattr(each, field)) for each in contacts):
            notes.append(f"Every {field} ends in .0, which was dropped")
            contacts = [each._replace(**{field: getattr(each, field)[:-2]}) for each in contacts]
    return Log(contacts, table.unit, [*notes, *remarks, *(skipped or ()), *_extent(contacts)])


def _name(cell: Any) -> str | None:
    if isinstance(cell, float) and math.isnan(cell):
        return None
    if len((name := as_label(cell)).encode()) > MAX_NAME_BYTES:
        raise ValueError(f"is longer than {MAX_NAME_BYTES} bytes")
    return sys.intern(name)


def _time(conventions: Conventions, cell: Any) -> tuple[float, str]:
    """Unix seconds, and how the cell gave them. A number's size tells its unit."""
    text = str(cell)
    if compact := _COMPACT_DATE.fullmatch(text):
        clock = ":".join(re.findall("..", compact[4] or "0000"))
        return as_time(
            f"{'-'.join(compact.groups()[:3])} {clock}", conventions.choose_order
        ), "dates"
    if not _NUMBER.fullmatch(text):
        return as_time(cell, conventions.choose_order), "dates"
    if text.isdigit() and len(text) < 20:
        return by_size(float(text))
    return by_size(as_number(as_label(text), conventions.choose_mark))


def _extent(contacts: Sequence[Contact]) -> list[str]:
    try:
        first, last = (datetime.fromtimestamp(contacts[end].time, UTC) for end in (0, -1))
    except (ValueError, OverflowError):
        raise FileError("a time is outside the years 1 to 9999") from None
    users, items = {each.user for each in contacts}, {each.item for each in contacts}
    notes = [
        f"Rows: {len(contacts):,}; users: {len(users):,}; items: {len(items):,}; "
        f"from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC"
    ]
    if first.year <= 1970:
        notes.append("The log starts in 1970 or before: a number is read as time since then")
    if last.timestamp() > time.time() + _DAY_S:
        notes.append("The log ends in the future: check the column of times")
    return notes
