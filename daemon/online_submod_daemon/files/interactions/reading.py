"""Read an interaction log: which user did what to which item, and when."""

import math
import re
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from online_submod_daemon.files.catalogs.columns import Mapping, ResolvedMapping, require_column
from online_submod_daemon.files.catalogs.conventions import Conventions
from online_submod_daemon.files.cells.dates import SERIAL_DAYS, as_time, by_size
from online_submod_daemon.files.cells.labels import as_label, label_key, looks_like_several_ids
from online_submod_daemon.files.cells.numbers import as_number
from online_submod_daemon.files.interactions.actions import (
    LIKED,
    SKIP,
    Action,
    ActionColumn,
    UnknownAction,
)
from online_submod_daemon.files.source import Reading, open_table
from online_submod_daemon.files.table import (
    BadRow,
    FileError,
    FileTable,
    Remarks,
    Row,
    listed,
    read_cell,
    read_rows,
)
from online_submod_daemon.protocol.limits import MAX_NAME_BYTES

_NUMBER = re.compile(r"[+-]?(\d+|\d{1,3}([,. '’]\d{3})+)([.,]\d+)?(e\+?\d+)?", re.IGNORECASE)
_COMPACT_DATE = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(\d{6})?")
_DAY_S = 86_400


class LogColumns(NamedTuple):
    """The columns of an interaction log, as flags name them.

    Without `time`, the rows are taken to be in time order. Without `actions`, each row is a like.
    """

    user: str
    item: str
    time: str | None = None
    actions: ActionColumn | None = None

    @property
    def by_flag(self) -> dict[str, str]:
        named = {"user": self.user, "item": self.item} | ({"time": self.time} if self.time else {})
        return named | ({self.actions.flag: self.actions.column} if self.actions else {})


class Interaction(NamedTuple):
    """One row of an interaction log. `line` is the row's number in its file."""

    time: float | None
    line: int
    user: str
    item: str
    action: Action = LIKED


class InteractionLog(NamedTuple):
    """A whole log, sorted by time. Rows with equal times or none keep the order of the file."""

    interactions: list[Interaction]
    unit: str
    notes: list[str]


class InteractionReader:
    """Parses a row of an interaction log, or a record of a click stream.

    `names` maps each flag to its column. No remark quotes a cell, because `follow` logs the remarks
    and the feedback may be private.
    """

    def __init__(
        self,
        table: FileTable,
        names: dict[str, str],
        actions: ActionColumn | None,
        reading: Reading,
    ) -> None:
        self._names, self._actions = names, actions
        # `Conventions` looks for its evidence in a catalogue's fields, so these two stand in.
        alike = {"time": "published_at", "rating": "score"}
        mapping = ResolvedMapping(
            fields={alike[flag]: names[flag] for flag in alike.keys() & names}
        )
        self._conventions = Conventions(table, mapping, reading.decimal, reading.date_order)

    def read(self, row: Row, location: str, remarks: Remarks) -> tuple[Interaction, str] | None:
        """Return the interaction and its time's unit. A row that is left out gives None."""
        names, conventions = self._names, self._conventions
        user = read_cell(row, names["user"], location, _name, typed=True)
        item = read_cell(row, names["item"], location, _name, typed=True)
        if user is None or item is None:
            remarks.add(f"Left out, for want of {'an item' if user else 'a user'}", location)
            return None
        seconds, unit = None, ""
        if column := names.get("time"):
            moment = read_cell(row, column, location, partial(_time, conventions), typed=True)
            if moment is None:
                raise BadRow(f"{location}, column {column!r}: the time is missing")
            seconds, unit = moment
        if (action := self._action(row, location, remarks)) is None:
            return None
        if looks_like_several_ids(item):
            what = f"{names['item']!r} looks like several items, but is read as one id"
            remarks.add(f"{what}; give each item a row of its own", location)
        return Interaction(seconds, row.number, user, item, action), unit

    def _action(self, row: Row, location: str, remarks: Remarks) -> Action | None:
        if (actions := self._actions) is None:
            return LIKED
        column, is_rating = self._names[actions.flag], actions.flag == "rating"
        found = read_cell(
            row, column, location, lambda cell: actions.read(cell, self._conventions), is_rating
        )
        if isinstance(found, Action):
            return found
        why = "as --strength says" if found == SKIP else f"for want of its {actions.flag}"
        remarks.add(f"Left out, {why}", location)
        return None


def read_log(
    path: Path, named: LogColumns, reading: Reading, advance: Callable[[], object] = lambda: None
) -> InteractionLog:
    """Read and check a whole interaction log, calling `advance` for each row.

    A row that lacks its user, item, action or rating is left out, and counted in the notes.
    """
    table = open_table(path, replace(reading, mapping=Mapping(fields=named.by_flag)))
    names = {flag: require_column(table, name) for flag, name in named.by_flag.items()}
    if len(set(names.values())) < len(names):
        raise FileError(f"--{', --'.join(names)} must name different columns")
    reader = InteractionReader(table, names, named.actions, reading)
    remarks, units, unknown = Remarks(), set[str](), Remarks()
    skipped: list[str] | None = [] if reading.skip_bad_rows else None

    def read_row(row: Row) -> Interaction | None:
        advance()
        location = f"{table.unit} {row.number}"
        try:
            if (found := reader.read(row, location, remarks)) is None:
                return None
        except BadRow as error:
            if skipped is not None or not isinstance(error.__cause__, UnknownAction):
                raise
            unknown.add(error.__cause__.name, location)  # One error will name every unknown action.
            return None
        interaction, unit = found
        if unit != "dates" and (others := units - {"dates", unit}):
            raise BadRow(
                f"{location}, column {names['time']!r}: this time is in {unit}, but earlier "
                f"ones are in {min(others)}; use one unit"
            )
        units.add(unit)
        return interaction

    interactions = list(filter(None, read_rows(table, read_row, skipped)))
    if firsts := unknown.firsts:
        raise FileError(
            f"{next(iter(firsts.values()))}, column {names['action']!r}: --strength does not name "
            f"{listed([*firsts])}. Give each a strength from -1 to 1, as in NAME=0.5, or leave its "
            f"rows out with NAME={SKIP}"
        )
    if not interactions:
        wanted = "a user, an item and what was done" if named.actions else "both a user and an item"
        raise FileError(". ".join([f"the file has no row with {wanted}", *remarks]))
    interactions.sort(key=lambda each: each.time or 0)
    times = [each.time for each in (interactions[0], interactions[-1]) if each.time is not None]
    if units == {"seconds"} and SERIAL_DAYS[0] < times[0] <= times[1] < SERIAL_DAYS[1]:
        raise FileError(
            f"column {names['time']!r} looks like a spreadsheet's count of days; format it as dates"
        )
    notes = list(_columns_read(table, names, units))
    for field in ("user", "item"):
        if all(re.fullmatch(r"\d+\.0", getattr(each, field)) for each in interactions):
            notes.append(f"Every {field} ends in .0, which was dropped")
            interactions = [
                each._replace(**{field: getattr(each, field)[:-2]}) for each in interactions
            ]
        if pair := _look_alikes(getattr(each, field) for each in interactions):
            notes.append(f"Some {field}s look alike, but are kept apart: {listed(pair)}")
    notes += [*remarks, *(skipped or ())]
    if named.actions:
        counts = Counter(each.action.name for each in interactions).most_common()
        notes.append("Actions: " + "; ".join(f"{name}: {count:,}" for name, count in counts))
    return InteractionLog(interactions, table.unit, [*notes, *_extent(interactions, times)])


def _columns_read(table: FileTable, names: dict[str, str], units: set[str]) -> Iterator[str]:
    sources = {flag: f"{flag} from {column!r}" for flag, column in names.items()}
    if "time" in sources:
        sources["time"] += f", as {' and '.join(sorted(units))}"
    yield f"Reading {'; '.join(sources.values())}"
    yield from table.notes
    used = {*names.values(), *(column.partition(".")[0] for column in names.values())}
    if unused := [name for name in table.columns if name not in used]:
        if names.keys() & {"action", "rating"}:
            yield f"Columns not used: {listed(unused)}"
        else:
            yield f"Columns not used, so every row counts as a like: {listed(unused)}"
            yield "If one of them says what the user did, name it with --action or --rating"


def _look_alikes(ids: Iterable[str]) -> list[str]:
    """Return the first two ids that differ but have the same `label_key`, or an empty list."""
    spellings: dict[str, str] = {}
    for id in dict.fromkeys(ids):
        if (earlier := spellings.setdefault(label_key(id), id)) != id:
            return [earlier, id]
    return []


def _name(cell: Any) -> str | None:
    """Parse the id of a user or an item. It is interned, because a log repeats each id often."""
    if isinstance(cell, float) and math.isnan(cell):
        return None
    if isinstance(cell, list):
        raise ValueError("is a list; give each of its values a row of its own")
    if len((name := as_label(cell)).encode()) > MAX_NAME_BYTES:
        several = "; give each of its values a row of its own" * looks_like_several_ids(name)
        raise ValueError(f"is longer than {MAX_NAME_BYTES} bytes{several}")
    return sys.intern(name)


def _time(conventions: Conventions, cell: Any) -> tuple[float, str]:
    """Return Unix seconds and the cell's unit: "dates", or what a number's size implies."""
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


def _extent(interactions: Sequence[Interaction], times: Sequence[float]) -> Iterator[str]:
    """Yield notes on the log's size and span. `times` holds its first and last times, if any."""
    users, items = {each.user for each in interactions}, {each.item for each in interactions}
    size = f"Rows: {len(interactions):,}; users: {len(users):,}; items: {len(items):,}"
    if not times:
        yield f"{size}; with no --time, each row is a visit, and the first is the oldest"
        runs = sum(1 for _ in groupby(each.user for each in interactions))
        if 1 < runs == len(users) < len(interactions) / 2:
            yield "The rows are grouped by user, so the last users' items will count as trending"
        return
    try:
        first, last = (datetime.fromtimestamp(each, UTC) for each in times)
    except (ValueError, OverflowError):
        raise FileError("a time is outside the years 1 to 9999") from None
    yield f"{size}; from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC"
    if first.year <= 1970:
        yield "The log starts in 1970 or before: a number is read as time since then"
    if last.timestamp() > time.time() + _DAY_S:
        yield "The log ends in the future: check the column of times"
