"""Read JSON: one value a line, an array, or objects one after another."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import msgspec

from online_submod_daemon.files.table import FileError, Row, Table
from online_submod_daemon.files.text import Lines

_SPACE = re.compile(r"\s*")
_WRAPPER = re.compile(r'\s*\{\s*"(items|events|data|records|rows)"\s*:\s*(?=\[\s*\{)')
_scan = json.JSONDecoder().raw_decode


def json_values(lines: Iterator[str]) -> Iterator[tuple[int, str]]:
    """Yield each record's first line and its text, on one line.

    JSON Lines is streamed and not parsed, so a broken line spoils only itself. Any other layout
    is held in memory, and refused as a whole if it is not well formed.
    """
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    number, first = next(numbered, (1, ""))
    if not first:
        return
    if _opens_document(first):
        yield from _split("\n" * (number - 1) + first + "".join(lines))
    else:
        for line_number, line in chain([(number, first)], numbered):
            yield line_number, line.strip()


def _opens_document(line: str) -> bool:
    text = line.strip()
    return text.startswith("[") or text.endswith(("{", "[", ",")) or bool(_WRAPPER.match(text))


def _split(text: str) -> Iterator[tuple[int, str]]:
    line, counted = 1, 0
    try:
        for start, end in _spans(text):
            line += text.count("\n", counted, start)
            counted = start
            yield line, text[start:end].replace("\n", " ")
    except (ValueError, RecursionError) as error:
        raise _malformed(error, getattr(error, "lineno", line)) from None


def _spans(text: str) -> Iterator[tuple[int, int]]:
    """Where each record starts and ends. Commas between records are optional."""
    wrapper = _WRAPPER.match(text)
    position = wrapper.end() if wrapper else _skip(text, 0)
    in_array = text.startswith("[", position)
    position = _skip(text, position + in_array)
    while not text.startswith("]", position) if in_array else position < len(text):
        end = _scan(text, position)[1]
        yield position, end
        position = _skip(text, end)
        position = _skip(text, position + text.startswith(",", position))
    if wrapper:
        _scan(text[: wrapper.end()].lstrip() + "0" + text[position + 1 :])
    elif in_array and (rest := _skip(text, position + 1)) < len(text):
        raise json.JSONDecodeError("Text after the array", text, rest)


def _skip(text: str, position: int) -> int:
    match = _SPACE.match(text, position)
    return match.end() if match else position


def _malformed(error: Exception, line: int) -> FileError:
    if isinstance(error, json.JSONDecodeError):
        nearby = error.doc[error.pos : error.pos + 20].partition("\n")[0]
        cause = f"{error.msg.lower()} {f'near {nearby!r}' if nearby else 'at the end of the line'}"
    else:
        cause = "it nests too deeply, or holds too long a number"
    return FileError(f"line {line} is not well-formed JSON: {cause}")


def parse_object(number: int, text: str) -> dict[str, Any]:
    """The record that starts on line `number`."""
    try:
        value = msgspec.json.decode(text)
    except (ValueError, RecursionError):
        try:  # This parser explains better, and lets NaN through to be refused by its column.
            value = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise _malformed(error, number) from None
    if not isinstance(value, dict):
        raise FileError(f"line {number} holds {text[:20]!r}, where a JSON object is expected")
    return value


def read_documents(lines: Lines) -> Table:
    """A catalogue whose columns are the keys that any of its objects has."""

    def rows() -> Iterator[Row]:
        return (Row(number, parse_object(number, text)) for number, text in json_values(lines()))

    columns = list(dict.fromkeys(key for row in rows() for key in row.cells))
    if not columns:
        raise FileError("the file is empty")
    return Table(columns, rows)
