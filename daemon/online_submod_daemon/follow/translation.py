"""From some records of one partition to events, with a dead letter for each that gives none."""

import traceback
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from online_submod import InputError
from online_submod_daemon.files.catalogs.columns import find_column, require_column
from online_submod_daemon.files.catalogs.upserts import Event, add_vectors, as_json
from online_submod_daemon.files.formats.paths import at_path
from online_submod_daemon.files.source import Reading
from online_submod_daemon.files.table import FileError, FileTable, Remarks
from online_submod_daemon.follow.changes import Change, ReadFramed, RegistryDown, read_change
from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.driver.batches import Received
from online_submod_daemon.protocol.outputs import DeadLetter, KafkaOrigin

UNAVAILABLE = "__debezium_unavailable_value"

# Stored payloads by id: None if the item has none or is not live, and UNAVAILABLE if unknown.
Payloads = Mapping[str, Any]


@dataclass
class TranslatedBatch:
    """The events and dead letters that some records gave.

    If `wanted` is not empty, the records must be translated again with those ids' payloads.
    `payloads` has the known payloads as they are after these events. If the last record was a
    delete, `deleted_key` is its key (empty if it had none), so that the tombstone after it can be
    skipped.
    """

    payloads: dict[str, Any]
    deleted_key: bytes | None
    events: list[bytes] = field(default_factory=list)
    letters: list[DeadLetter] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    remarks: Remarks = field(default_factory=Remarks)
    wanted: set[str] = field(default_factory=set)


class Translator(ABC):
    """Turns records into events. It keeps no state, so a batch can be translated again."""

    def __init__(self, topic: str, reading: Reading, read_framed: ReadFramed | None) -> None:
        assert reading.feed is not None
        self.topic, self.feed = topic, reading.feed
        self.settings: Event | None = None
        """A `configure` that the feed must accept before it gets any other event."""
        self._reading = reading
        self._read_framed = read_framed

    @abstractmethod
    def events(
        self, change: Change, where: str, batch: TranslatedBatch
    ) -> Iterable[tuple[Event, str]]:
        """Yield each event with the text to embed for it. Those yielded before an error are kept.

        `where` names the record in notes and errors.
        """

    def translate(
        self,
        messages: Sequence[Received],
        partition: int,
        room: int,
        payloads: Payloads,
        deleted_key: bytes | None,
    ) -> TranslatedBatch:
        """Translate records into events of at most `room` bytes each.

        Only a fault of the record itself makes a dead letter. Any other failure raises:
        `RegistryDown` if it is transient, and else `LogError`.
        """
        batch = TranslatedBatch(dict(payloads), deleted_key)
        made: list[tuple[Event, str, KafkaOrigin]] = []
        for message in messages:
            origin = KafkaOrigin(self.topic, partition, message.offset)
            earlier, batch.deleted_key = batch.deleted_key, None
            try:
                change = read_change(message, self._read_framed)
                if change.is_tombstone and earlier == (message.key or b""):
                    # Debezium follows each delete with a tombstone, even if it has no key.
                    continue
                if change.op == "d" and message.value is not None:
                    batch.deleted_key = message.key or b""
                for event, text in self.events(change, _describe(origin), batch):
                    made.append((event, text, origin))
            except (InputError, FileError) as error:
                self._refuse(error, origin, batch)
            except RecursionError:
                self._refuse(InputError("malformed_json", "it is nested too deeply"), origin, batch)
            except RegistryDown:
                raise
            except LogError as error:
                raise LogError(f"{_describe(origin)}: {error}") from None
            except Exception as error:
                # The message may quote a click, so only the line of code is reported.
                at = traceback.extract_tb(error.__traceback__)[-1]
                bug = f"{type(error).__name__} in {at.name}, line {at.lineno}"
                raise LogError(f"{_describe(origin)} tripped a bug in follow: {bug}") from None
        batch.counts["records"] = len(messages)
        if batch.wanted:
            return batch
        try:
            add_vectors([(event, text) for event, text, _ in made])
        except FileError as error:  # The model is missing.
            raise LogError(str(error)) from None
        for event, _, origin in made:
            try:
                if len(encoded := as_json(event, _describe(origin))) > room:
                    cause = f"its event has {len(encoded)} bytes; the events topic takes {room}"
                    raise InputError("limit_exceeded", cause)
            except (InputError, FileError) as error:
                self._refuse(error, origin, batch)
            else:
                batch.events.append(encoded)
                batch.counts[event["type"]] += 1
        return batch

    def _refuse(self, error: Exception, origin: KafkaOrigin, batch: TranslatedBatch) -> None:
        """Add a dead letter. It has the record's origin but no copy, as columns may be private."""
        code, where = getattr(error, "code", "invalid_value"), _describe(origin)
        message = str(error) if str(error).startswith(where) else f"{where}: {error}"
        batch.counts["refused"] += 1
        batch.letters.append(
            DeadLetter(
                feed=self.feed, request_id=None, code=code, message=message[:1000], origin=origin
            )
        )


def _describe(origin: KafkaOrigin) -> str:
    return f"{origin.topic} partition {origin.partition} offset {origin.offset}"


def no_rows(columns: Iterable[str]) -> FileTable:
    """Return a table with only column names, for the functions that look up a file's columns."""
    return FileTable(list(columns), lambda: iter(()))


def with_paths(row: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """The row, with a cell for each of `names` that is a path into one of its columns."""
    cells = dict(row)
    for name in names:
        start, dot, _ = name.partition(".")
        if dot and name not in row and (root := find_column(no_rows(row), start)):
            cells[name] = UNAVAILABLE if row[root] == UNAVAILABLE else at_path(row, name)
    return cells


def absent(table: FileTable, names: Iterable[str]) -> dict[str, str]:
    """Return a hint for each of `names` that is not a column. JSON may omit an empty column."""
    hints = {}
    for name in names:
        try:
            require_column(table, name)
        except FileError as error:
            hints[name] = f"In some record, {error}"
    return hints
