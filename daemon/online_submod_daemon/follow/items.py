"""Turn changes of rows into upserts and deletes, so that each item mirrors its row.

A null clears its field, whereas an empty cell of a file keeps it. PostgreSQL does not resend a
large (TOASTed) value that an update left unchanged, and Debezium puts a placeholder there. Such a
column is called "lost" here, and the item keeps its old value.
"""

import base64
import functools
from collections.abc import Iterator
from typing import Any

from online_submod import InputError
from online_submod_daemon.files.catalogs.columns import (
    TITLES,
    ResolvedMapping,
    find_column,
    resolve,
)
from online_submod_daemon.files.catalogs.conventions import Conventions
from online_submod_daemon.files.catalogs.upserts import Event, UpsertReader, as_json
from online_submod_daemon.files.cells.labels import as_label
from online_submod_daemon.files.source import Reading
from online_submod_daemon.files.table import BadRow, FileTable, Remarks, Row, column_key, read_cell
from online_submod_daemon.follow.changes import Change, ReadFramed
from online_submod_daemon.follow.mongodb import bare_id
from online_submod_daemon.follow.times import item_time
from online_submod_daemon.follow.translation import (
    UNAVAILABLE,
    TranslatedBatch,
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


class ItemTranslator(Translator):
    """Translates changes of rows into `upsert`, `update` and `delete` events."""

    def __init__(self, topic: str, reading: Reading, read_framed: ReadFramed | None) -> None:
        super().__init__(topic, reading, read_framed)
        self._named = [name for name in reading.mapping.named() if "*" not in name]
        self._id = reading.mapping.fields.get("id")
        self._resolve = functools.lru_cache(256)(self._resolved)

    def events(
        self, change: Change, where: str, batch: TranslatedBatch
    ) -> Iterator[tuple[Event, str]]:
        if change.op == "t":
            raise InputError(
                "unsupported",
                "the table was truncated, and its items stay live, as their ids are not sent; "
                "use DELETE instead, or drop the feed",
            )
        if change.lacks_schema:
            batch.remarks.add(_NO_SCHEMA, where)
        if change.op == "d":
            yield self._delete(self._deleted_id(change, where), batch)
            return
        cells = with_paths(change.row, self._named)
        has_id = self._id or find_column(no_rows(cells), "id")
        if not has_id and (key := change.key()) is not None:
            batch.remarks.add("No column is called 'id', so the id is the record's key", where)
            cells["id"] = _key_as_id(key)
        mapping, notes = self._resolve(tuple(cells))
        for note in notes:
            batch.remarks.add(note, where)
        lost = {column for column in mapping.used if cells.get(column) in _PLACEHOLDERS}
        cells |= dict.fromkeys(lost)
        if cells.get(column := mapping.fields.get("vector", "")) == []:
            cells[column] = None  # Protobuf has no null for a list.
        for name, column in mapping.fields.items():
            if name in ("expires_at", "published_at") and column in cells:
                cells[column] = item_time(cells[column], column, change)
            elif name == "id" and column in cells:
                cells[column] = bare_id(cells[column])
        event, text = self._upsert(cells, lost, mapping, where, batch)
        for id in self._gone(change, event["id"], mapping, where):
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
        """Return the mapping for a row with these columns, and the notes to log about it."""
        hints = absent(no_rows(columns), self._named)
        table = no_rows([*columns, *hints])
        mapping = resolve(self._reading.mapping, table)
        return mapping, [*hints.values(), *mapping.describe(table)]

    def _upsert(
        self,
        cells: dict[str, Any],
        lost: set[str],
        mapping: ResolvedMapping,
        where: str,
        batch: TranslatedBatch,
    ) -> tuple[Event, str]:
        """Return the row's upsert and the text to embed.

        An upsert replaces a field whole. So a field that uses a `lost` column is completed from the
        item's stored payload if possible, and is otherwise left out.
        """
        event, text = self._read(cells, mapping, where, batch.remarks)
        partial = {name for name, columns in mapping.uses.items() if lost.intersection(columns)}
        partial.discard("feed")  # The flag sets it, whatever a column of that name holds.
        mixed = {name for name in partial if set(mapping.uses[name]) - lost}
        stored: Any = UNAVAILABLE
        if mixed & {"payload", "embedding"} and lost.intersection(mapping.payload.values()):
            if event["id"] not in batch.payloads:
                batch.wanted.add(event["id"])
            stored = batch.payloads.get(event["id"], UNAVAILABLE)
        if stored != UNAVAILABLE:
            kept: dict[str, Any] = stored if isinstance(stored, dict) else {}
            found = {c: kept[n] for n, c in mapping.payload.items() if c in lost and n in kept}
            event, text = self._read(cells | found, mapping, where, batch.remarks)
            partial.discard("payload")
            if not lost.intersection(mapping.embed) - found.keys():
                partial.discard("embedding")
        for name in partial & mixed:
            what = f"A large value was not sent, so the {name} was left as it is; {_WHOLE_ROWS}"
            batch.remarks.add(what, where)
        for name, columns in mapping.uses.items():
            if name in partial or (name in _CLEARED and not any(c in cells for c in columns)):
                event.pop(name, None)
            elif name in _CLEARED:
                event.setdefault(name, _CLEARED[name])
        return event, "" if "embedding" in partial else text

    def _read(
        self, cells: dict[str, Any], mapping: ResolvedMapping, where: str, remarks: Remarks
    ) -> tuple[Event, str]:
        row, reading = Row(0, cells), self._reading
        alone = FileTable(list(cells), lambda: iter([row]))
        conventions = Conventions(alone, mapping, reading.decimal, reading.date_order)
        # A single row cannot show that a spreadsheet turned the id 7 into 7.0.
        conventions.ids_gained_a_point = False
        reader = UpsertReader(mapping, conventions, self.feed, remarks)
        return reader.read(row, where, needs_text=False)

    def _gone(self, change: Change, id: str, mapping: ResolvedMapping, where: str) -> Iterator[str]:
        """Yield the ids to delete first, if `before` shows a changed id or a removed vector."""
        before, after = (with_paths(row, self._named) for row in (change.before, change.row))
        earlier = self._earlier_id(change, "id" not in mapping.fields, where)
        if earlier is not None and earlier != id:
            yield earlier
        sources = [*mapping.uses["vector"], *mapping.embed]
        if any(map(before.get, sources)) and not any(map(after.get, sources)):
            yield id

    def _delete(self, id: str, batch: TranslatedBatch) -> tuple[Event, str]:
        batch.payloads[id] = None
        return {"type": "delete", "feed": self.feed, "id": id}, ""

    def _deleted_id(self, change: Change, where: str) -> str:
        """Return a deleted row's id: from the key's id column, `before`, or the whole key."""
        name, key = self._id or "id", change.key()
        keyed = with_paths(key, [name]) if isinstance(key, dict) else {}
        if column := find_column(no_rows(keyed), name):
            cell = keyed[column]
            if cell is None and name.endswith(".$numberLong"):  # MongoDB's keys have it bare.
                cell = keyed.get("id")
        elif key is None or find_column(no_rows(with_paths(change.before, [name])), name):
            cell = self._earlier_id(change, key is None and not self._id, where)
        else:
            cell = None if self._id and keyed else _key_as_id(key)
        if (id := _as_id(cell, name, where)) is None:
            raise BadRow(f"the delete has no {name!r}; make that the key, or {_WHOLE_ROWS}")
        return id

    def _earlier_id(self, change: Change, may_be_hash: bool, where: str) -> str | None:
        """Return the id in `before`, or with `may_be_hash` the id that its text was given.

        If PostgreSQL sent only the key, the other columns of `before` may be zeros. So an id of 0
        counts only if the row is known to be whole: it has content, or the table has no key.
        """
        name, embedded = self._id or "id", self._reading.mapping.embed
        before = with_paths(change.before, self._named)
        contents = (*TITLES, *embedded, self._reading.mapping.fields.get("vector", "vector"))
        filled = {column_key(column) for column, cell in before.items() if cell}
        if column := find_column(no_rows(before), name):
            is_whole = not filled.isdisjoint(map(column_key, contents))
            if before[column] == 0 and not is_whole and change.key() not in (None, "0"):
                return None
            return _as_id(before[column], column, where)
        if may_be_hash and not filled.isdisjoint(map(column_key, embedded)):
            mapping = self._resolve(tuple(before))[0]
            only_text = ResolvedMapping(fields={}, embed=mapping.embed)
            texts = {column: before.get(column) for column in mapping.embed}
            return str(self._read(texts, only_text, where, Remarks())[0]["id"])
        return None


def _as_id(cell: Any, column: str, where: str) -> str | None:
    id: str | None = read_cell(Row(0, {column: bare_id(cell)}), column, where, as_label, False)
    return id


def _key_as_id(key: Any) -> Any:
    """Return a key's only value, or a JSON list of the values if it has several columns."""
    if not isinstance(key, dict):
        return key
    values: Any = list(key.values())
    return values[0] if len(values) == 1 else as_json(values, "the key").decode()
