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

from online_submod_daemon.files.columns import Mapping, ResolvedMapping, listed, require_column
from online_submod_daemon.files.conventions import Conventions
from online_submod_daemon.files.dates import LATEST_SECONDS, SERIAL_DAYS, as_time
from online_submod_daemon.files.labels import as_label
from online_submod_daemon.files.numbers import as_number
from online_submod_daemon.files.source import Reading, open_table
from online_submod_daemon.files.table import FileError, Remarks, read_cell
from online_submod_daemon.protocol.limits import MAX_NAME_BYTES

_UNITS = ("seconds", "milliseconds", "microseconds", "nanoseconds")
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


def read_log(
    path: Path, named: Columns, reading: Reading, advance: Callable[[], object] = lambda: None
) -> Log:
    """A row that names no user or no item is left out, and counted in the notes."""
    table = open_table(path, replace(reading, mapping=Mapping(fields=named._asdict())))
    columns = Columns(*(require_column(table, name) for name in named))
    if len(set(columns)) < len(columns):
        raise FileError("--user, --item and --time must name three different columns")
    timed = ResolvedMapping(fields={"published_at": columns.time})
    conventions = Conventions(table, timed, reading.decimal, reading.date_order)
    read_time = partial(_time, conventions)
    contacts, remarks, spelt = [], Remarks(), set()
    for row in table.rows():
        advance()
        place = f"{table.unit} {row.number}"
        user, item = (read_cell(row, column, place, _name, typed=True) for column in columns[:2])
        if user is None or item is None:
            remarks.add(f"Left out, for want of {'an item' if user else 'a user'}", place)
            continue
        if (moment := read_cell(row, columns.time, place, read_time, typed=True)) is None:
            raise FileError(f"{place}, column {columns.time!r}: the time is missing")
        contacts.append(Contact(moment[0], row.number, user, item))
        if moment[1] not in spelt:
            spelt.add(moment[1])
            if len(spelt - {"dates"}) > 1:
                raise FileError(
                    f"{place}, column {columns.time!r}: this time is in {moment[1]}, but earlier "
                    f"ones are in {min(spelt - {'dates', moment[1]})}; use one unit"
                )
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
    if unused := [name for name in table.columns if name not in columns]:
        notes.append(f"Columns not used, so every row counts as a like: {listed(unused)}")
    for field in ("user", "item"):
        if all(re.fullmatch(r"\d+\.0", getattr(each, field)) for each in contacts):
            notes.append(f"Every {field} ends in .0, which was dropped")
            contacts = [each._replace(**{field: getattr(each, field)[:-2]}) for each in contacts]
    return Log(contacts, table.unit, [*notes, *remarks, *_extent(contacts)])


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
        number = float(text)
    else:
        number = as_number(as_label(text), conventions.choose_mark)
    for unit in _UNITS:
        if abs(number) < LATEST_SECONDS:
            return number, unit
        number /= 1000
    raise ValueError("is too large for a time")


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
