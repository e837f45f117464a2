"""Split a request's body into events. Only the engine validates them.

One malformed event must not spoil its neighbours. So a body that is not valid JSON as a whole, for
example because Python wrote NaN in it, is still split at its brackets or its lines.
"""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice, pairwise

import msgspec
import numpy as np

from online_submod_daemon.logs.base import TooLarge

_decode_array = msgspec.json.Decoder(list[msgspec.Raw]).decode
_decode_value = msgspec.json.Decoder(msgspec.Raw).decode

_LINE = re.compile(rb"\S[^\n]*")
_LONE_BRACE = re.compile(rb"\n\{\r?\n")  # How a pretty-printed object starts.
# For `bytes.translate`: as int8, an opening bracket becomes 1, a closing one -1, and the rest 0.
_DEPTH_STEPS = bytes(1 if byte in b"[{" else 255 if byte in b"]}" else 0 for byte in range(256))
# The decoder is faster than `_cut`, but it holds the GIL, and builds every element before the limit
# on events can be checked. So it gets only bodies with a bounded number of elements.
_MAX_DECODED_COMMAS = 1 << 19


def split_events(body: bytes, max_events: int) -> list[bytes]:
    """Split one object, an array, JSON Lines or several pretty-printed objects into events.

    Raises `TooLarge` if there are more than `max_events`.
    """
    events = list(islice(_split(_as_utf8(body).strip(), max_events), max_events + 1))
    if len(events) > max_events:
        raise _too_many(max_events)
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
        if body.count(b",") <= _MAX_DECODED_COMMAS:
            with suppress(ValueError, RecursionError):
                return map(bytes, _decode_array(body))
        elements = _cut(body[1:-1], max_events) if body.endswith(b"]") else None
        # A truncated array stays in one piece and is refused, because it has lost its last events.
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
    """Split after each outermost closing bracket and at each outermost comma.

    Returns None if the brackets or the quotes do not pair up. The work is done in NumPy, because a
    Python loop over a large body's bytes would take many seconds.
    """
    unescaped = text.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    characters = np.frombuffer(unescaped + b"\n", np.uint8)
    quoted = np.logical_xor.accumulate(characters == ord('"'))
    if (quoted & (characters == ord("\n"))).any():
        return None
    steps = np.frombuffer(unescaped.translate(_DEPTH_STEPS) + b"\0", np.int8) * ~quoted
    depths = np.cumsum(steps, dtype=np.int32)
    if depths[-1] != 0 or depths.min() < 0:
        return None
    is_end = (depths == 0) & ((steps < 0) | ((characters == ord(",")) & ~quoted))
    ends = np.flatnonzero(is_end)
    if len(ends) > 2 * max_values:  # A value ends at most twice: at its bracket and its comma.
        raise _too_many(max_values)
    bounds = pairwise([0, *(ends + 1).tolist(), len(text)])
    values = (text[start:end].removesuffix(b",").strip() for start, end in bounds)
    return [value for value in values if value]


def _too_many(max_events: int) -> TooLarge:
    return TooLarge(f"the body holds more than {max_events} events (--max-body-events)")
