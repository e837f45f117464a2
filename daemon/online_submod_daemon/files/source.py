"""Tell what a file holds, and open it as a stream of events."""

import difflib
import io
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path

import msgspec

from online_submod_daemon.files.binary import read_npy, read_parquet, with_vectors
from online_submod_daemon.files.catalog import CatalogReader
from online_submod_daemon.files.columns import Mapping, resolve
from online_submod_daemon.files.conventions import Conventions
from online_submod_daemon.files.delimited import read_delimited, read_plain
from online_submod_daemon.files.documents import json_values, read_documents
from online_submod_daemon.files.table import FileError, Table
from online_submod_daemon.files.text import text_lines
from online_submod_daemon.protocol.events import EVENT_TYPES
from online_submod_daemon.protocol.lines import read_lines

FORMATS = ("events", "csv", "json", "text", "npy", "parquet")

_BY_SUFFIX = {".csv": "csv", ".tsv": "csv", ".npy": "npy", ".parquet": "parquet"}
_BY_SUFFIX |= dict.fromkeys((".json", ".jsonl", ".ndjson"), "json")
_BY_SIGNATURE = {b"\x93NUM": "npy", b"PAR1": "parquet"}
_TYPE = re.compile(r'"type"\s*:\s*"(\w{1,20})"')
# The others are also what a catalogue might call its articles.
_TELLING_TYPES = EVENT_TYPES.keys() - {"update", "get", "drop"}
_SAMPLE_RECORDS = 20
_BATCH_EVENTS = 1000
_MAX_STREAMED_LINE_BYTES = 16 << 20
_decode_fields = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode

Batch = list[tuple[int, bytes]]  # Events as JSON, each with its line or row.


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read a file. Whatever is None is taken from the file, where that is certain."""

    format: str | None = None
    feed: str | None = None
    mapping: Mapping = field(default_factory=Mapping)
    vectors: Path | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    @property
    def names_columns(self) -> bool:
        """Whether it has options that only a catalogue can use."""
        return bool(self.mapping or self.vectors)

    @property
    def is_for_event_lines(self) -> bool:
        """Whether standard input can be taken for JSON Lines of events, and passed on unread."""
        return self.format in (None, "events") and not (self.names_columns or self.encoding)


@dataclass(frozen=True)
class Source:
    """A file's events. `notes` is complete once `batches` is exhausted."""

    batches: Iterator[Batch]
    unit: str = "line"
    notes: list[str] = field(default_factory=list)


def open_standard_input(feed: str | None) -> Source:
    """JSON Lines of events, passed on as soon as they arrive."""
    # Python aborts at exit if a thread is still waiting on `sys.stdin` itself.
    pipe = io.BufferedReader(io.FileIO(sys.stdin.fileno(), closefd=False))
    batches = read_lines(pipe, _MAX_STREAMED_LINE_BYTES)
    return Source([(line, _with_feed(event, feed)) for line, event in batch] for batch in batches)


def open_file(path: Path, reading: Reading) -> Source:
    """Open events or a catalogue. This and iterating both raise `FileError`."""
    kind = reading.format or _detect(path, reading)
    if kind == "events":
        if reading.names_columns:
            raise FileError("the file holds events, so the options that name columns do not apply")
        values = json_values(text_lines(path, reading.encoding))
        events = ((line, _with_feed(text.encode(), reading.feed)) for line, text in values)
        return Source(batched(events))
    table = _read_table(path, kind, reading)
    if reading.vectors:
        table = with_vectors(table, reading.vectors)
    mapping = resolve(reading.mapping, table)
    conventions = Conventions(table, mapping, reading.decimal, reading.date_order)
    reader = CatalogReader(table, mapping, conventions, reading.feed)
    notes = mapping.describe(table) + table.notes

    def batches() -> Iterator[Batch]:
        yield from batched(reader)
        notes.extend(reader.remarks)

    return Source(batches(), table.unit, notes)


def open_table(path: Path, reading: Reading) -> Table:
    """Open rows that are known not to be events, whatever their columns are called."""
    kind = reading.format or _detect(path, reading)
    return _read_table(path, "json" if kind == "events" else kind, reading)


def batched(events: Iterable[tuple[int, bytes]]) -> Iterator[Batch]:
    """Cut numbered events into batches of a size worth one request."""
    iterator = iter(events)
    return iter(lambda: list(islice(iterator, _BATCH_EVENTS)), [])


def _detect(path: Path, reading: Reading) -> str:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    with path.open("rb") as stream:
        kind = _BY_SIGNATURE.get(stream.read(4)) or _BY_SUFFIX.get(suffix)
    if kind not in (None, "json"):
        return kind
    lines = partial(text_lines, path, reading.encoding)
    first = next((line.strip() for line in lines() if line.strip()), None)
    if first is None:
        raise FileError("the file is empty")
    if kind is None and not re.match(r'(\[\s*)?\{\s*("|$)|\[$', first):
        # Excel saves "Unicode Text", which has tabs, as .txt.
        return "text" if suffix == ".txt" and "\t" not in first else "csv"
    # A catalogue may have a column called type too, with values such as "article".
    records = [text for _, text in islice(json_values(lines()), _SAMPLE_RECORDS)]
    names = (name.lower() for text in records for name in _TYPE.findall(text))
    if any(difflib.get_close_matches(name, _TELLING_TYPES, 1, cutoff=0.85) for name in names):
        return "events"
    return "events" if not reading.names_columns and _are_events(records) else "json"


def _are_events(records: list[str]) -> bool:
    """Whether every record has an event's type, and some have just the fields of that event."""
    fitting = False
    for text in records:
        try:
            given = _decode_fields(text)
            event = EVENT_TYPES[msgspec.json.decode(given.pop("type"), type=str)]
        except (KeyError, ValueError, RecursionError):
            return False
        fields = msgspec.structs.fields(event)
        required = {each.name for each in fields if each.required}
        fitting |= required <= given.keys() <= {each.name for each in fields}
    return fitting


def _read_table(path: Path, kind: str, reading: Reading) -> Table:
    lines = partial(text_lines, path, reading.encoding)
    match kind:
        case "csv":
            return read_delimited(lines, reading.mapping.expected_keys())
        case "json":
            return read_documents(lines)
        case "text":
            return read_plain(lines)
        case "npy":
            return read_npy(path)
    return read_parquet(path)


def _with_feed(event: bytes, feed: str | None) -> bytes:
    if feed is None:
        return event
    try:
        fields = _decode_fields(event)
    except (ValueError, RecursionError):
        return event  # It will be refused, with a better message than this place could give.
    if bytes(fields.get("feed", b"null")) != b"null":
        return event
    return msgspec.json.encode({**fields, "feed": feed})
