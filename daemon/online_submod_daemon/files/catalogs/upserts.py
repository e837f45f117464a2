"""Turn one row into an upsert, with remarks on anything that the user should check."""

import hashlib
import reprlib
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import msgspec
import numpy as np

from online_submod import InputError
from online_submod.inputs import embed
from online_submod_daemon.files.catalogs.columns import ResolvedMapping
from online_submod_daemon.files.catalogs.conventions import Conventions
from online_submod_daemon.files.cells.dates import as_time
from online_submod_daemon.files.cells.labels import (
    SEPARATORS,
    as_label,
    as_labels,
    as_structure,
    label_key,
    looks_like_several,
    tidy,
)
from online_submod_daemon.files.cells.numbers import as_number, as_numbers
from online_submod_daemon.files.table import BadRow, FileError, Remarks, Row, read_cell
from online_submod_daemon.protocol.limits import MAX_NAME_BYTES
from online_submod_daemon.protocol.values import FLOAT32

_NEVER_TEXT = {"vector", "score", "cost", "expires_at", "numbers", "published_at"}
_YEARS = range(1000, 3000)
_DAY_S = 86_400
_encode = msgspec.json.Encoder(enc_hook=np.ndarray.tolist, decimal_format="number").encode


Event = dict[str, Any]


def add_vectors(upserts: Sequence[tuple[Event, str]]) -> None:
    """Embed the text of each upsert that has any."""
    if with_text := [(event, text) for event, text in upserts if text]:
        try:
            vectors = embed([text for _, text in with_text])
        except InputError as error:
            raise FileError(str(error)) from None
        for (event, _), vector in zip(with_text, vectors, strict=True):
            event["vector"] = vector.astype(FLOAT32).tobytes()


def as_json(event: Event, location: str) -> bytes:
    try:
        return _encode(event)
    except (TypeError, ValueError, RecursionError) as error:
        raise BadRow(f"{location}: the item cannot be written as JSON: {error}") from None


class UpsertReader:
    """Turns a row of a file, or a record of a followed topic, into an upsert."""

    def __init__(
        self, mapping: ResolvedMapping, conventions: Conventions, feed: str | None, remarks: Remarks
    ) -> None:
        self._mapping = mapping
        self._conventions = conventions
        self._feed = feed
        self._readers: dict[str, Callable[[Any], Any]] = {
            "id": self._id,
            "feed": as_label,
            "vector": self._vector,
            "score": self._number,
            "topics": self._topics,
            "groups": self._groups,
            "cost": self._cost,
            "expires_at": self._expiry,
            "payload": self._payload,
            "numbers": self._numbers,
            "published_at": self._publication,
        }
        self._location = ""
        self._spellings: dict[tuple[str, str], str] = {}
        self._remarks = remarks

    def read(self, row: Row, location: str, needs_text: bool = True) -> tuple[Event, str]:
        """Return the upsert, and the text that `add_vectors` has yet to embed for it.

        Without `needs_text`, a row that has an id may lack the text to embed.
        """
        self._location, mapping = location, self._mapping
        if row.cells.get("type") == "delete" and "type" not in mapping.used:
            raise BadRow(
                f"{location}: a catalogue only upserts; send a delete as an event, or say "
                "--group type if this is a label"
            )
        event: Event = {"type": "upsert", "id": None}
        for field, column in mapping.fields.items():
            event[field] = self._field(row, field, column)
        event["feed"] = self._feed or event.get("feed")
        if mapping.components:
            cells = [row.cells.get(column) for column in mapping.components]
            event["vector"] = self._read(Row(0, {"vector": cells}), "vector", self._vector)
        if groups := self._named_groups(row):
            event["groups"] = (event.get("groups") or {}) | groups
        for name, column in mapping.numbers.items():
            if (number := self._read(row, column, self._number, typed=True)) is None:
                self._remark(f"No number in {column!r}")
            else:
                event["numbers"] = (event.get("numbers") or {}) | {name: number}
        if mapping.payload:
            values = {name: self._read(row, column) for name, column in mapping.payload.items()}
            event["payload"] = {name: value for name, value in values.items() if value is not None}
        texts = (self._read(row, column, self._text) for column in mapping.embed)
        text = "\n".join(filter(None, texts))
        if mapping.embed and not text and (needs_text or "id" not in mapping.fields):
            raise BadRow(f"{location}: there is no text to embed in {mapping.embed[0]!r}")
        if "id" not in mapping.fields:
            # The id is a hash of the text. With row numbers as ids, a second file would overwrite
            # the items of the first.
            event["id"] = hashlib.sha256(text.encode()).hexdigest()[:16]
        if event["id"] is None:
            raise BadRow(f"{location}: the id is missing")
        return {field: value for field, value in event.items() if value is not None}, text

    def _field(self, row: Row, field: str, column: str) -> Any:
        try:
            value = self._read(row, column, self._readers[field], field in _NEVER_TEXT)
        except FileError as error:
            if field not in self._mapping.tentative:
                raise
            self._remark(f"Left out an unreadable {field}", str(error).removeprefix(self._location))
            return None
        if value is None and field != "id":
            self._remark(f"No {field}")
        return value

    def _named_groups(self, row: Row) -> dict[str, str | list[str]]:
        groups = {
            name: self._read(row, column, partial(self._one_label, name))
            for name, column in self._mapping.groups.items()
        }
        for name, column in self._mapping.labels.items():
            groups[name] = self._read(row, column, partial(self._several_labels, name, column))
        return {name: labels for name, labels in groups.items() if labels is not None}

    def _read(
        self, row: Row, column: str, read: Callable[[Any], Any] | None = None, typed: bool = False
    ) -> Any:
        return read_cell(row, column, self._location, read, typed)

    def _remark(self, what: str, detail: str = "") -> None:
        self._remarks.add(what, self._location + detail)

    def _id(self, cell: Any) -> str:
        label = as_label(cell)
        if label.endswith(".0") and self._conventions.ids_gained_a_point:
            self._remark("The id ends in .0, which was dropped")
            return label.removesuffix(".0")
        if len(label.encode()) > MAX_NAME_BYTES:
            raise ValueError(f"is longer than {MAX_NAME_BYTES} bytes")
        return label

    def _text(self, cell: Any) -> str:
        if isinstance(cell, dict):
            raise ValueError("is an object, not text; name the text in it by a path, as a.b")
        if isinstance(cell, list):
            self._remark("A list was embedded as one text")
            return ", ".join(filter(None, (self._text(part) for part in cell if part is not None)))
        return tidy(str(cell))

    def _vector(self, cell: Any) -> bytes:
        return as_numbers(cell, self._conventions.choose_mark).tobytes()

    def _number(self, cell: Any) -> float:
        return as_number(cell, self._conventions.choose_mark)

    def _cost(self, cell: Any) -> float:
        if (cost := self._number(cell)) < 0:
            raise ValueError("is negative, which a cost cannot be")
        return cost

    def _expiry(self, cell: Any) -> float:
        seconds = as_time(cell, self._conventions.choose_order)
        if seconds < time.time():
            self._remark("Already expired")
        return seconds

    def _publication(self, cell: Any) -> float:
        seconds = as_time(cell, self._conventions.choose_order)
        if seconds.is_integer() and int(seconds) in _YEARS:
            raise ValueError(f"looks like a year alone; write it like {seconds:.0f}-01-31")
        if 0 < seconds < 365 * _DAY_S and str(cell).isdigit():
            self._remark("The time of publication was read as Unix seconds, and is in 1970")
        if seconds > time.time() + _DAY_S:
            self._remark("Published in the future, so it counts as new until then")
        return seconds

    def _numbers(self, cell: Any) -> dict[str, float]:
        numbers = as_structure(cell)
        if not isinstance(numbers, dict):
            raise ValueError('is not like {"price": 20}; for a column of numbers use --number')
        return {str(key): self._number(each) for key, each in numbers.items() if each is not None}

    def _topics(self, cell: Any) -> list[str] | dict[str, float]:
        topics = as_structure(cell)
        if isinstance(topics, dict):
            return {
                self._label("topics", name): self._share(share)
                for name, share in topics.items()
                if share is not None
            }
        return self._several_labels("topics", self._mapping.fields["topics"], topics)

    def _share(self, cell: Any) -> float:
        if not 0 <= (share := self._number(cell)) <= 1:
            raise ValueError("has a share outside 0 to 1")
        return share

    def _groups(self, cell: Any) -> dict[str, str | list[str]]:
        groups = as_structure(cell)
        if not isinstance(groups, dict):
            raise ValueError('is not like {"author": "a7"}; for a column of labels use --group')
        return {
            str(key): [self._label(str(key), each) for each in label if each is not None]
            if isinstance(label, list)
            else self._label(str(key), label)
            for key, label in groups.items()
            if label is not None
        }

    def _payload(self, cell: Any) -> Any:
        try:
            return as_structure(cell)
        except ValueError:
            return cell

    def _one_label(self, kind: str, cell: Any) -> str:
        if isinstance(cell, list | np.ndarray):
            raise ValueError("is a list; for several labels in a cell use --labels")
        if looks_like_several(label := self._label(kind, cell)):
            what = f"{kind!r} looks like several labels, but is read as one; see --labels"
            self._remark(what, f" ({reprlib.repr(label)})")
        elif " " in label and all((kind, label_key(x)) in self._spellings for x in label.split()):
            self._remark_on_spaces(kind, label)
        return label

    def _several_labels(self, kind: str, column: str, cell: Any) -> list[str]:
        labels = as_labels(cell, partial(self._conventions.separator, column))
        if isinstance(as_structure(cell), str):
            mark = self._conventions.separator(column)
            if any(map(looks_like_several, labels)):
                what = f"{column!r} is split only at {mark or SEPARATORS[0]!r}"
                self._remark(f"{what}, and a label has another separator")
            elif mark is None and len(labels) == 1 and " " in labels[0]:
                self._remark_on_spaces(column, labels[0])
        return list(dict.fromkeys(self._label(kind, label) for label in labels))

    def _remark_on_spaces(self, column: str, label: str) -> None:
        what = f"Spaces do not separate the labels of {column!r}; if a cell has several, write a|b"
        self._remark(what, f" ({reprlib.repr(label)})")

    def _label(self, kind: str, cell: Any) -> str:
        """Parse a label, with a remark if the same `kind` has had another spelling of it."""
        label = as_label(cell)
        earlier = self._spellings.setdefault((kind, label_key(label)), label)
        if earlier != label:
            self._remark(f"Labels of {kind!r} look alike but differ", f" ({earlier!r}, {label!r})")
        return label
