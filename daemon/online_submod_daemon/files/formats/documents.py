"""Read JSON: one value a line, an array, objects one after another, or a list in a wrapper."""

import io
import json
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

import msgspec

from online_submod_daemon.files.formats.text import Lines
from online_submod_daemon.files.table import FileError, Row, Table, column_key, listed
from online_submod_daemon.protocol.events import EVENT_TYPES
from online_submod_daemon.protocol.lines import split_lines, utf8_chunks

_SPACE = re.compile(r"\s*")
_BREAK = re.compile(r"\n\s*")
_NO_DATA = re.compile(r"\s*(//|(```\w*\s*)?$)")  # A comment, a Markdown fence or nothing.
_OBJECTS = re.compile(r"\[\s*\{")
_DOCUMENT = re.compile(rb"\s*(\[\s*[{\]]|\{[ \t]*[\r\n])")
_USUAL_LISTS = ("items", "events", "data", "records", "rows", "results")
_scan = json.JSONDecoder().raw_decode


@dataclass(frozen=True)
class Unwrapping:
    """Tells an object that wraps the records from one that is a record.

    `named` is the path of their list, or "." for none. `keys` are those that a record should have.
    """

    named: str | None = None
    keys: Collection[str] = ("id",)
    notes: list[str] = field(default_factory=list)

    def path(self, outer: Any, is_alone: bool) -> str | None:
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
    for key, value in outer.items():
        if isinstance(value, dict):
            yield from _lists(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield prefix + key, value


def json_values(lines: Iterator[str], unwrapping: Unwrapping) -> Iterator[tuple[int, str]]:
    """Yield each record's first line and its text, on one line.

    JSON Lines is streamed and not parsed, so a broken line spoils only itself. Any other layout
    is held in memory, and refused as a whole if it is not well formed.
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
    """Batches of JSON Lines as they arrive, or else the events of a document once it has ended."""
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
    if line.startswith("[") or line.endswith(("{", "[", ",")):
        return True
    try:
        outer, end = _scan(line)
        return line.startswith("{", _skip(line, end)) or bool(unwrapping.path(outer, is_alone))
    except (ValueError, RecursionError):
        key = re.match(r'\{\s*"(\w+)"\s*:\s*', line)
        return bool(key and key[1] in _USUAL_LISTS and _OBJECTS.match(line, key.end()))


def _joined(numbered: Iterable[tuple[int, str]]) -> str:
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
    """Where each record starts and ends. Wrappers may follow each other, as pages do."""
    position = _skip(text, 0)
    if is_array := text.startswith("[", position):
        path, values = unwrapping.path(None, is_alone=False), _values(text, position + 1, "]")
    else:
        outer, end = _scan(text, position)
        path = unwrapping.path(outer, is_alone=_skip(text, end) == len(text))
        values = _values(text, position, None)
    end = position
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


def _values(text: str, position: int, closing: str | None) -> Iterator[tuple[int, int]]:
    """The values up to `closing`, or to the end. Commas between them are optional."""
    position, marks = _skip(text, position), (",", ":") if closing == "}" else ","
    while not text.startswith(closing, position) if closing else position < len(text):
        end = _scan(text, position)[1]
        yield position, end
        position = _skip(text, end)
        position = _skip(text, position + text.startswith(marks, position))


def _openings(text: str, start: int, path: str) -> Iterator[int]:
    """Where the list at `path` opens, inside the well-formed value at `start`."""
    members = _values(text, start + 1, "}") if text[start] == "{" else iter(())
    for (name, _), (value, _) in zip(members, members, strict=True):
        if (key := _scan(text, name)[0]) == path and text[value] == "[":
            yield value
        elif path.startswith(f"{key}."):
            yield from _openings(text, value, path.removeprefix(f"{key}."))


def _skip(text: str, position: int) -> int:
    match = _SPACE.match(text, position)
    return match.end() if match else position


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
        try:  # This parser explains better, and lets NaN through to be refused by its column.
            value = json.loads(text)
        except (ValueError, RecursionError) as error:
            return Row(number, {}, _malformed(error, number))
    if isinstance(value, dict):
        return Row(number, value)
    return Row(number, {}, f"line {number} holds {text[:20]!r}, where a JSON object is expected")


def read_documents(lines: Lines, unwrapping: Unwrapping) -> Table:
    """A catalogue whose columns are the keys that any of its objects has."""

    def rows() -> Iterator[Row]:
        return (_row(number, text) for number, text in json_values(lines(), unwrapping))

    columns = list(dict.fromkeys(key for row in rows() for key in row.cells))
    if not columns:
        raise FileError(next((row.fault for row in rows() if row.fault), "the file is empty"))
    return Table(columns, rows, notes=unwrapping.notes)
