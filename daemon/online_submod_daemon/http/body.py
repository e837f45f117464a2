"""Cuts a request's body into events, without judging them: that is the engine's job.

A flaw in one event must not cost its neighbours, so a body that is not valid JSON as a whole
(Python writes NaN, for one) is still cut at its brackets or its lines.
"""

import json
import re
from collections.abc import Iterable
from itertools import islice

import msgspec

from online_submod_daemon.logs.base import TooLarge

_decode_array = msgspec.json.Decoder(list[msgspec.Raw]).decode
_decode_value = msgspec.json.Decoder(msgspec.Raw).decode

_LINE = re.compile(rb"\S[^\n]*")
_LONE_BRACE = re.compile(rb"\n\{\r?\n")  # How a pretty-printed object starts.
# The closing quote is optional so that an unclosed string is scanned once, not once per quote.
_STRING = rb'"(?:[^"\\\n]++|\\.)*+"?'
_BRACKET = re.compile(_STRING + rb"|([\[{]+)|([\]}]+)")
_BRACKET_OR_COMMA = re.compile(_STRING + rb"|([\[{]+)|([\]}]+)|(,)")


def split_events(body: bytes, max_events: int) -> list[bytes]:
    """The events of one object, an array, JSON Lines or several pretty-printed objects.

    Raises `TooLarge` past `max_events`.
    """
    events = list(islice(_split(_as_utf8(body).strip(), max_events), max_events + 1))
    if len(events) > max_events:
        raise TooLarge(f"the body holds more than {max_events} events (--max-body-events)")
    return events


def _as_utf8(body: bytes) -> bytes:
    encoding = json.detect_encoding(body)
    if encoding.startswith("utf-8"):
        return body.removeprefix(b"\xef\xbb\xbf")
    try:
        return body.decode(encoding).encode()
    except UnicodeError:
        return body


def _split(body: bytes, max_events: int) -> Iterable[bytes]:
    lines = (line[0].rstrip() for line in _LINE.finditer(body))
    first_line = body.partition(b"\n")[0].rstrip()
    if body.startswith(b"["):
        try:
            return map(bytes, _decode_array(body))
        except (ValueError, RecursionError):
            elements = _cut(body[1:-1], max_events) if body.endswith(b"]") else None
        # An array that was cut short is refused whole: its last events are missing.
        return elements or (lines if _is_json(first_line) else [body])
    if not body.startswith(b"{") or first_line == body:
        return lines
    if _is_json(first_line) and not _LONE_BRACE.search(body):
        return lines
    return _cut(body, max_events) or ([body] if first_line == b"{" else lines)


def _is_json(text: bytes) -> bool:
    try:
        _decode_value(text)
    except (ValueError, RecursionError):
        return False
    return True


def _cut(text: bytes, max_values: int) -> list[bytes] | None:
    """Cut after each outermost bracket and at each outermost comma. None if they do not pair up."""
    values: list[bytes] = []
    depth = start = position = 0
    while token := (_BRACKET if depth else _BRACKET_OR_COMMA).search(text, position):
        position = token.end()
        if token.lastindex is None:
            continue
        depth += len(token[1] or b"") - len(token[2] or b"")
        if depth < 0:
            return None
        if depth == 0:
            if value := text[start:position].removesuffix(b",").strip():
                values.append(value)
            if len(values) > max_values:
                return values
            start = position
    if depth:
        return None
    rest = text[start:].strip()
    return [*values, rest] if rest else values
