"""Detect a file's format, and open the file as a stream of events or as a table."""

import io
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path

import msgspec

from online_submod_daemon.files.catalogs.catalog import CatalogReader
from online_submod_daemon.files.catalogs.columns import Mapping, resolve
from online_submod_daemon.files.catalogs.conventions import Conventions
from online_submod_daemon.files.detection import are_events, are_only_updates
from online_submod_daemon.files.formats.binary import read_npy, read_parquet, with_vectors
from online_submod_daemon.files.formats.delimited import read_delimited, read_plain
from online_submod_daemon.files.formats.documents import (
    Unwrapping,
    event_lines,
    json_values,
    read_documents,
)
from online_submod_daemon.files.formats.paths import with_paths
from online_submod_daemon.files.formats.text import text_lines
from online_submod_daemon.files.formats.workbook import read_workbook
from online_submod_daemon.files.table import FileError, FileTable

FORMATS = ("events", "csv", "json", "text", "npy", "parquet", "xlsx")

_BY_SUFFIX = {".csv": "csv", ".tsv": "csv", ".npy": "npy", ".parquet": "parquet"}
_BY_SUFFIX |= dict.fromkeys((".json", ".jsonl", ".ndjson"), "json")
_BY_SIGNATURE = {b"\x93NUM": "npy", b"PAR1": "parquet"}
_BY_SIGNATURE |= dict.fromkeys((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), "xlsx")
_FORMATS_OF_FLAG = {
    "columns": ("csv", "xlsx"),
    "delimiter": ("csv",),
    "table": ("events", "json", "xlsx"),
}
_SAMPLE_RECORDS = 20
_BATCH_EVENTS = 1000
_MAX_STREAMED_LINE_BYTES = 16 << 20
_decode_fields = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode

Batch = list[tuple[int, bytes]]  # Events as JSON, each with its line or row.


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options for reading a file. One that is None is detected, if the file leaves no doubt."""

    format: str | None = None
    feed: str | None = None
    mapping: Mapping = field(default_factory=Mapping)
    vectors: Path | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    columns: tuple[str, ...] = ()
    delimiter: str | None = None
    table: str | None = None
    skip_bad_rows: bool = False

    @property
    def names_columns(self) -> bool:
        """Whether any option is set that applies only to a catalogue."""
        return bool(self.mapping or self.vectors)

    @property
    def is_for_event_lines(self) -> bool:
        """Whether these options allow standard input to be streamed as events, undetected."""
        is_described = self.encoding or self.columns or self.delimiter or self.table
        return self.format in (None, "events") and not (self.names_columns or is_described)

    def unwrapping(self) -> Unwrapping:
        return Unwrapping(self.table, self.mapping.record_keys())


@dataclass(frozen=True)
class Source:
    """A file's events. `notes` is complete once `batches` is exhausted."""

    batches: Iterator[Batch]
    unit: str = "line"
    notes: list[str] = field(default_factory=list)


def open_standard_input(feed: str | None, warn: Callable[[str], None]) -> Source:
    """Open standard input as events, each of which is passed on as soon as it arrives."""
    # Python aborts at exit if a thread is still waiting on `sys.stdin` itself.
    pipe = io.BufferedReader(io.FileIO(sys.stdin.fileno(), closefd=False))
    batches = event_lines(pipe, _MAX_STREAMED_LINE_BYTES, warn)
    return Source([(line, _with_feed(event, feed)) for line, event in batch] for batch in batches)


def open_file(path: Path, reading: Reading) -> Source:
    """Open a file of events or a catalogue. Opening and iterating can both raise `FileError`."""
    if (kind := _format(path, reading)) == "events":
        return _open_events(path, reading)
    table = _read_table(path, kind, reading)
    if reading.vectors:
        table = with_vectors(table, reading.vectors)
    mapping = resolve(reading.mapping, table)
    conventions = Conventions(table, mapping, reading.decimal, reading.date_order)
    skipped: list[str] | None = [] if reading.skip_bad_rows else None
    reader = CatalogReader(table, mapping, conventions, reading.feed, skipped)
    notes = mapping.describe(table)

    def batches() -> Iterator[Batch]:
        yield from batched(reader)
        notes.extend([*table.notes, *reader.remarks, *(skipped or ())])

    return Source(batches(), table.unit, notes)


def open_table(path: Path, reading: Reading) -> FileTable:
    """Open a file as a table, even if a `type` column makes its rows look like events."""
    kind = _format(path, reading)
    return _read_table(path, "json" if kind == "events" else kind, reading)


def batched(events: Iterable[tuple[int, bytes]]) -> Iterator[Batch]:
    """Group numbered events into batches, each of which is sent as one request."""
    iterator = iter(events)
    return iter(lambda: list(islice(iterator, _BATCH_EVENTS)), [])


def _open_events(path: Path, reading: Reading) -> Source:
    if reading.names_columns:
        raise FileError(
            "the file holds events, so the options that name columns do not apply; "
            "if it is a catalogue, say --format json"
        )
    unwrapping = reading.unwrapping()

    def batches() -> Iterator[Batch]:
        values = json_values(text_lines(path, reading.encoding), unwrapping)
        yield from batched((line, _with_feed(text.encode(), reading.feed)) for line, text in values)
        if reading.format is None and are_only_updates(_sample(path, reading)):
            unwrapping.notes.append(
                "Read as update events, which add no item. For a catalogue, say --format json"
            )

    return Source(batches(), notes=unwrapping.notes)


def _format(path: Path, reading: Reading) -> str:
    kind = reading.format or _detect(path, reading)
    for flag, formats in _FORMATS_OF_FLAG.items():
        if getattr(reading, flag) and kind not in formats:
            raise FileError(f"--{flag} does not apply to the format {kind}; see --format")
    return kind


def _detect(path: Path, reading: Reading) -> str:
    """Detect the format from the file's signature, then its suffix, and then its first records."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    with path.open("rb") as stream:
        kind = _BY_SIGNATURE.get(stream.read(4)) or _BY_SUFFIX.get(suffix)
    if kind not in (None, "json"):
        return kind
    if kind is None and (reading.columns or reading.delimiter):
        return "csv"
    lines = map(str.strip, text_lines(path, reading.encoding))
    first = next((line for line in lines if line and not line.startswith("```")), None)
    if first is None:
        raise FileError("the file is empty")
    if kind is None and not re.match(r'(\[\s*)?\{\s*("|$)|\[$', first):
        # Excel saves "Unicode Text", which has tabs, as .txt.
        return "text" if suffix == ".txt" and "\t" not in first else "csv"
    return "events" if are_events(_sample(path, reading), reading.names_columns) else "json"


def _sample(path: Path, reading: Reading) -> list[str]:
    values = json_values(text_lines(path, reading.encoding), reading.unwrapping())
    return [text for _, text in islice(values, _SAMPLE_RECORDS)]


def _read_table(path: Path, kind: str, reading: Reading) -> FileTable:
    lines, expected = partial(text_lines, path, reading.encoding), reading.mapping.expected_keys()
    match kind:
        case "csv":
            table = read_delimited(lines, expected, reading.delimiter, reading.columns)
        case "xlsx":
            table = read_workbook(path, expected, reading.table, reading.columns)
        case "json":
            table = read_documents(lines, reading.unwrapping())
        case "text":
            table = read_plain(lines)
        case "npy":
            table = read_npy(path)
        case _:
            table = read_parquet(path)
    return with_paths(table, reading.mapping.named())


def _with_feed(event: bytes, feed: str | None) -> bytes:
    """Set the event's feed, unless it names one. Its other fields keep their exact text."""
    if feed is None:
        return event
    try:
        fields = _decode_fields(event)
    except (ValueError, RecursionError):
        return event  # The decoder will refuse the event, with a better message.
    if bytes(fields.get("feed", b"null")) != b"null":
        return event
    return msgspec.json.encode({**fields, "feed": feed})
