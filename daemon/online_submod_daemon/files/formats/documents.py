"""Read JSON records: JSON Lines, an array, consecutive objects, or a list in a wrapper object.

Records are cut out as text with their line numbers, so that an error can name its line and an event
reaches the daemon as it was written.
"""

import io
import json
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

import msgspec

from online_submod_daemon.files.formats.text import Lines
from online_submod_daemon.files.table import FileError, FileTable, Row, column_key, listed
from online_submod_daemon.protocol.events import EVENT_TYPES
from online_submod_daemon.protocol.lines import split_lines, utf8_chunks

_SPACE = re.compile(r"\s*")
_BREAK = re.compile(r"\n\s*")
_NO_DATA = re.compile(r"\s*(//|(```\w*\s*)?$)")  # A comment, a Markdown fence or nothing.
_OBJECTS = re.compile(r"\[\s*\{")
_DOCUMENT = re.compile(rb"\s*(\[\s*[{\]]|\{[ \t]*[\r\n])")  # An array, or a pretty-printed object.
_USUAL_LISTS = ("items", "events", "data", "records", "rows", "results")
_scan = json.JSONDecoder().raw_decode


@dataclass(frozen=True)
class Unwrapping:
    """Decides whether an object is a record, or a wrapper such as {"items": [...]}.

    `named` comes from --table: the path of the list of records, or "." if there is no wrapper.
    `keys` are the column keys that a record is expected to have.
    """

    named: str | None = None
    keys: Collection[str] = ("id",)
    notes: list[str] = field(default_factory=list)

    def path(self, outer: Any, is_alone: bool) -> str | None:
        """Return the path of the list of records in `outer`, or None if `outer` is a record.

        An object that has an expected key is a record, unless it `is_alone` in its file and the
        records of one of its lists fit better.
        """
        if self.named is not None or not isinstance(outer, dict):
            return None if self.named == "." else self.named
        lists = dict(_lists(outer))
        if not lists or str(outer.get("type")) in EVENT_TYPES:
            return None
        usual = [path for path in lists if path.rpartition(".")[2] in _USUAL_LISTS]
        own = self._fit(outer)
        choices = [
            path
            for path in usual or lists
            if not own or (is_alone and self._fit(lists[path][0]) + bool(usual) > own)
        ]
        if len(choices) > 1:
            raise FileError(f"the lists {listed(choices)} each hold rows; name one with --table")
        self.notes[:] = [f"Reading the list {path!r}" for path in choices]
        if (choices or is_alone) and (others := [path for path in lists if path not in choices]):
            self.notes.append(f"Lists not read as rows: {listed(others)}. See --table")
        return choices[0] if choices else None

    def _fit(self, record: dict[str, Any]) -> int:
        return len(set(map(column_key, record)).intersection(self.keys))


def _lists(outer: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Yield each list of objects at any depth of `outer`, with its dotted path."""
    for key, value in outer.items():
        if isinstance(value, dict):
            yield from _lists(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield prefix + key, value


def json_values(lines: Iterator[str], unwrapping: Unwrapping) -> Iterator[tuple[int, str]]:
    """Yield each record's first line number, and its text joined into one line.

    JSON Lines is streamed without parsing, so a malformed line spoils only itself. Any other layout
    is held in memory, and is refused as a whole if it is not well formed.
    """
    numbered = ((number, line) for number, line in enumerate(lines, 1) if not _NO_DATA.match(line))
    ahead = [*islice(numbered, 2)]
    if ahead and _opens_document(ahead[0][1].strip(), unwrapping, is_alone=len(ahead) == 1):
        yield from _split(_joined(chain(ahead, numbered)), unwrapping)
    else:
        yield from ((number, line.strip()) for number, line in chain(ahead, numbered))


def event_lines(
    stream: io.BufferedIOBase, max_bytes: int, warn: Callable[[str], None]
) -> Iterator[list[tuple[int, bytes]]]:
    """Yield batches of (line number, event) from a stream, which may be a pipe that stays open.

    JSON Lines is yielded as it arrives. An array or a pretty-printed object is read to its end.
    """
    chunks, head = utf8_chunks(stream), b""
    while len((start := head.removeprefix(b"\xef\xbb\xbf")).strip()) < 2 and (
        chunk := next(chunks, None)
    ):
        head += chunk
    if _DOCUMENT.match(start):
        head = start + b"".join(chunks)
        text = io.StringIO(head.decode(errors="surrogateescape"), newline=None).read()
        try:
            events = [
                (n, e.encode(errors="surrogateescape")) for n, e in _split(text, Unwrapping())
            ]
        except FileError as error:
            warn(f"{error}; so each line is read as one event")
        else:
            yield from (events[at : at + 1000] for at in range(0, len(events), 1000))
            return
    yield from split_lines(chain([head], chunks), max_bytes)


def _opens_document(line: str, unwrapping: Unwrapping, is_alone: bool) -> bool:
    """Whether a file that starts with this line is something other than JSON Lines of records."""
    if line.startswith("[") or line.endswith(("{", "[", ",")):
        return True
    try:
        outer, end = _scan(line)
        return line.startswith("{", _skip(line, end)) or bool(unwrapping.path(outer, is_alone))
    except (ValueError, RecursionError):
        key = re.match(r'\{\s*"(\w+)"\s*:\s*', line)
        return bool(key and key[1] in _USUAL_LISTS and _OBJECTS.match(line, key.end()))


def _joined(numbered: Iterable[tuple[int, str]]) -> str:
    """Join lines, with empty ones for those that were left out, to keep the line numbers."""
    parts, reached = [], 0
    for number, line in numbered:
        parts += ["\n" * (number - reached - 1), line]
        reached = number
    return "".join(parts)


def _split(text: str, unwrapping: Unwrapping) -> Iterator[tuple[int, str]]:
    line, counted = 1, 0
    try:
        for start, end in _spans(text, unwrapping):
            line += text.count("\n", counted, start)
            counted = start
            yield line, _BREAK.sub("", text[start:end])
    except (ValueError, RecursionError) as error:
        raise FileError(_malformed(error, getattr(error, "lineno", line))) from None


def _spans(text: str, unwrapping: Unwrapping) -> Iterator[tuple[int, int]]:
    """Yield each record's start and end. There may be several wrappers, as from a paged API."""
    index = _skip(text, 0)
    if is_array := text.startswith("[", index):
        path, values = unwrapping.path(None, is_alone=False), _values(text, index + 1, "]")
    else:
        outer, end = _scan(text, index)
        path = unwrapping.path(outer, is_alone=_skip(text, end) == len(text))
        values = _values(text, index, None)
    end = index
    for start, end in values:
        if path is None:
            yield start, end
            continue
        if not (found := [*_openings(text, start, path)]):
            line = text.count("\n", 0, start) + 1
            raise FileError(f"the object on line {line} has no list called {path!r}; see --table")
        for opening in found:
            yield from _values(text, opening + 1, "]")
    if is_array and (rest := _skip(text, text.index("]", end) + 1)) < len(text):
        raise json.JSONDecodeError("Text after the array", text, rest)


def _values(text: str, index: int, closing: str | None) -> Iterator[tuple[int, int]]:
    """Yield the span of each value up to `closing`, or to the end. Commas are optional."""
    index, marks = _skip(text, index), (",", ":") if closing == "}" else ","
    while not text.startswith(closing, index) if closing else index < len(text):
        end = _scan(text, index)[1]
        yield index, end
        index = _skip(text, end)
        index = _skip(text, index + text.startswith(marks, index))


def _openings(text: str, start: int, path: str) -> Iterator[int]:
    """Yield the index of the bracket that opens the list at `path`, in the value at `start`."""
    members = _values(text, start + 1, "}") if text[start] == "{" else iter(())
    for (name, _), (value, _) in zip(members, members, strict=True):
        if (key := _scan(text, name)[0]) == path and text[value] == "[":
            yield value
        elif path.startswith(f"{key}."):
            yield from _openings(text, value, path.removeprefix(f"{key}."))


def _skip(text: str, index: int) -> int:
    match = _SPACE.match(text, index)
    return match.end() if match else index


def _malformed(error: Exception, line: int) -> str:
    if isinstance(error, json.JSONDecodeError):
        nearby = error.doc[error.pos : error.pos + 20].partition("\n")[0]
        cause = f"{error.msg.lower()} {f'near {nearby!r}' if nearby else 'at the end of the line'}"
    else:
        cause = "it nests too deeply, or holds too long a number"
    return f"line {line} is not well-formed JSON: {cause}"


def _row(number: int, text: str) -> Row:
    try:
        value = msgspec.json.decode(text)
    except (ValueError, RecursionError):
        # The standard parser gives better messages. It also accepts NaN, which is then refused with
        # the name of its column.
        try:
            value = json.loads(text)
        except (ValueError, RecursionError) as error:
            return Row(number, {}, _malformed(error, number))
    if isinstance(value, dict):
        return Row(number, value)
    return Row(number, {}, f"line {number} holds {text[:20]!r}, where a JSON object is expected")


def read_documents(lines: Lines, unwrapping: Unwrapping) -> FileTable:
    """Read JSON objects as a table, whose columns are the keys that any of the objects has."""

    def rows() -> Iterator[Row]:
        return (_row(number, text) for number, text in json_values(lines(), unwrapping))

    columns = list(dict.fromkeys(key for row in rows() for key in row.cells))
    if not columns:
        raise FileError(next((row.fault for row in rows() if row.fault), "the file is empty"))
    return FileTable(columns, rows, notes=unwrapping.notes)
