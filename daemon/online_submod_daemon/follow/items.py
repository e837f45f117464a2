"""Turn changes of rows into upserts and deletes, so that each item mirrors its row.

A null clears its field, whereas an empty cell of a file keeps it. What PostgreSQL did not send,
because it is large and unchanged, is kept.
"""

import base64
import functools
from collections.abc import Iterator
from typing import Any

from online_submod import InputError
from online_submod_daemon.files.columns import ResolvedMapping, find_column, resolve
from online_submod_daemon.files.conventions import Conventions
from online_submod_daemon.files.dates import LATEST_SECONDS, by_size
from online_submod_daemon.files.labels import as_label
from online_submod_daemon.files.source import Reading
from online_submod_daemon.files.table import BadRow, Remarks, Row, Table, read_cell
from online_submod_daemon.files.upserts import Event, UpsertReader, as_json
from online_submod_daemon.follow.changes import Change, ReadFramed
from online_submod_daemon.follow.translation import (
    UNAVAILABLE,
    Batch,
    Translator,
    absent,
    no_rows,
    with_paths,
)

# The placeholder, as each type of column carries it. An array of floats may be null instead.
_BYTES = UNAVAILABLE.encode()
_PLACEHOLDERS: list[Any] = [UNAVAILABLE, [UNAVAILABLE], {UNAVAILABLE: UNAVAILABLE}]
_PLACEHOLDERS += [_BYTES, list(_BYTES), base64.b64encode(_BYTES).decode()]
_PLACEHOLDERS += [["b68a35a7-17ad-35b3-af2a-ae46edb4545a"]]  # An array of UUIDs.
_CLEARED: dict[str, Any] = {"score": 0, "cost": 1, "topics": [], "groups": {}, "numbers": {}}
_CLEARED |= {"expires_at": None, "payload": None}
_WHOLE_ROWS = "ALTER TABLE ... REPLICA IDENTITY FULL makes PostgreSQL send whole rows"
_NO_SCHEMA = (
    "The envelope has no schema, so a decimal cannot be told from text; set the converter's "
    "schemas.enable=true, or decimal.handling.mode=string"
)
_MOST_DAYS = 100_000


class Items(Translator):
    def __init__(self, topic: str, reading: Reading, read_framed: ReadFramed | None) -> None:
        super().__init__(topic, reading, read_framed)
        self._named = [name for name in reading.mapping.named() if "*" not in name]
        self._id = reading.mapping.fields.get("id")
        self._resolve = functools.lru_cache(256)(self._resolved)

    def events(self, change: Change, place: str, batch: Batch) -> Iterator[tuple[Event, str]]:
        if change.op == "t":
            raise InputError(
                "unsupported",
                "the table was truncated, and its items stay live, as their ids are not sent; "
                "use DELETE instead, or drop the feed",
            )
        if change.lacks_schema:
            batch.remarks.add(_NO_SCHEMA, place)
        if change.op == "d":
            yield self._delete(self._deleted_id(change, place), batch)
            return
        cells = with_paths(change.row, self._named)
        has_id = self._id or find_column(no_rows(cells), "id")
        if not has_id and (key := change.key()) is not None:
            batch.remarks.add("No column is called 'id', so the id is the record's key", place)
            cells["id"] = _key_as_id(key)
        mapping, notes = self._resolve(tuple(cells))
        for note in notes:
            batch.remarks.add(note, place)
        lost = {column for column in mapping.used if cells.get(column) in _PLACEHOLDERS}
        cells |= dict.fromkeys(lost)
        if cells.get(column := mapping.fields.get("vector", "")) == []:
            cells[column] = None  # Protobuf has no null for a list.
        _times_as_seconds(cells, mapping, change.lacks_schema)
        event, text = self._upsert(cells, lost, mapping, place, batch)
        for id in self._gone(change, event["id"], mapping, place):
            yield self._delete(id, batch)
        if "payload" in event:
            batch.payloads[event["id"]] = event["payload"]
        if mapping.embed and not text and not lost.intersection(mapping.embed):
            if change.op in ("", "u") and any(column in cells for column in mapping.embed):
                yield event | {"type": "update"}, ""
            raise BadRow(f"there is no text to embed in {mapping.embed[0]!r}")
        yield event, text
        if change.has_new_key and (lost or (mapping.uses["vector"] and "vector" not in event)):
            raise BadRow(f"the key changed, and the new item lacks large values; {_WHOLE_ROWS}")

    def _resolved(self, columns: tuple[str, ...]) -> tuple[ResolvedMapping, list[str]]:
        hints = absent(no_rows(columns), self._named)
        table = no_rows([*columns, *hints])
        mapping = resolve(self._reading.mapping, table)
        return mapping, [*hints.values(), *mapping.describe(table)]

    def _upsert(
        self,
        cells: dict[str, Any],
        lost: set[str],
        mapping: ResolvedMapping,
        place: str,
        batch: Batch,
    ) -> tuple[Event, str]:
        """A field is replaced whole, so one with a `lost` column is completed or left alone."""
        event, text = self._read(cells, mapping, place, batch.remarks)
        partial = {name for name, columns in mapping.uses.items() if lost.intersection(columns)}
        mixed = {name for name in partial if set(mapping.uses[name]) - lost}
        stored: Any = UNAVAILABLE
        if mixed & {"payload", "embedding"} and lost.intersection(mapping.payload.values()):
            if event["id"] not in batch.payloads:
                batch.wanted.add(event["id"])
            stored = batch.payloads.get(event["id"], UNAVAILABLE)
        if stored != UNAVAILABLE:
            kept: dict[str, Any] = stored if isinstance(stored, dict) else {}
            found = {c: kept[n] for n, c in mapping.payload.items() if c in lost and n in kept}
            event, text = self._read(cells | found, mapping, place, batch.remarks)
            partial.discard("payload")
            if not lost.intersection(mapping.embed) - found.keys():
                partial.discard("embedding")
        for name in partial & mixed:
            what = f"A large value was not sent, so the {name} was left as it is; {_WHOLE_ROWS}"
            batch.remarks.add(what, place)
        for name, columns in mapping.uses.items():
            if name in partial or (name in _CLEARED and not any(c in cells for c in columns)):
                event.pop(name, None)
            elif name in _CLEARED:
                event.setdefault(name, _CLEARED[name])
        return event, "" if "embedding" in partial else text

    def _read(
        self, cells: dict[str, Any], mapping: ResolvedMapping, place: str, remarks: Remarks
    ) -> tuple[Event, str]:
        row, reading = Row(0, cells), self._reading
        alone = Table(list(cells), lambda: iter([row]))
        conventions = Conventions(alone, mapping, reading.decimal, reading.date_order)
        conventions.ids_gained_a_point = False  # One id cannot show that.
        reader = UpsertReader(mapping, conventions, self.feed, remarks)
        return reader.read(row, place, needs_text=False)

    def _gone(self, change: Change, id: str, mapping: ResolvedMapping, place: str) -> Iterator[str]:
        """The items to delete, if a whole `before` shows that an update took an id or a vector."""
        before, after = (with_paths(row, self._named) for row in (change.before, change.row))
        if before.get(column := mapping.fields.get("id", "")):
            earlier = read_cell(Row(0, before), column, place, as_label, typed=False)
            if earlier not in (None, id):
                yield earlier
        sources = [*mapping.uses["vector"], *mapping.embed]
        if any(map(before.get, sources)) and not any(map(after.get, sources)):
            yield id

    def _delete(self, id: str, batch: Batch) -> tuple[Event, str]:
        batch.payloads[id] = None
        return {"type": "delete", "feed": self.feed, "id": id}, ""

    def _deleted_id(self, change: Change, place: str) -> str:
        """Beside the key's columns, `before` may hold nulls, zeros and empty texts for no value."""
        name, key = self._id or "id", change.key()
        keyed = with_paths(key, [name]) if isinstance(key, dict) else {}
        before = with_paths(change.before, [name])
        if column := find_column(no_rows(keyed), name):
            cell = keyed[column]
        elif column := find_column(no_rows(before), name):
            cell = before[column] or None
        else:
            cell = None if self._id and keyed else _key_as_id(key)
        if (id := read_cell(Row(0, {name: cell}), name, place, as_label, typed=False)) is None:
            raise BadRow(f"the delete has no {name!r}; make that the key, or {_WHOLE_ROWS}")
        return str(id)


def _key_as_id(key: Any) -> Any:
    """A key of several columns becomes a JSON list of their values."""
    if not isinstance(key, dict):
        return key
    values: Any = list(key.values())
    return values[0] if len(values) == 1 else as_json(values, "the key").decode()


def _times_as_seconds(cells: dict[str, Any], mapping: ResolvedMapping, lacks_schema: bool) -> None:
    """Programs count time in milliseconds and less, and Debezium counts a date in days."""
    for column in {mapping.fields.get(name, "") for name in ("expires_at", "published_at")}:
        if type(count := cells.get(column)) is int and abs(count) < 2**63:
            if lacks_schema and abs(count) < _MOST_DAYS:
                cells[column] = count * 86_400.0
            elif abs(count) >= LATEST_SECONDS:
                cells[column] = by_size(count)[0]
