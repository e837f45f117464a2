"""Check the wire's names, times, vectors and payloads, and turn them into the engine's values."""

import re
import struct
from datetime import UTC, datetime

import msgspec
import numpy as np
from msgspec.structs import replace

from online_submod import InputError
from online_submod.request import DEFAULTABLE, Name, Request, Vector, canonical
from online_submod_daemon.protocol.events import Time
from online_submod_daemon.protocol.limits import MAX_NAME_BYTES, MAX_PRESET_NAME_CHARACTERS, Limits

FLOAT32 = np.dtype("<f4")
# Eight digits are an ISO date; any other plain number is Unix seconds.
_SECONDS = re.compile(r"(?!\d{8}$)-?\d{1,18}(\.\d+)?")
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_DEPTH_STEP = np.zeros(256, np.int8)
_DEPTH_STEP[list(b"[{")] = 1
_DEPTH_STEP[list(b"]}")] = -1


def quote(text: str) -> str:
    """A sender's text, made safe for a message: in quotes, escaped and cut short."""
    clean = text[:60].encode(errors="replace").decode()
    return msgspec.json.encode(clean + "…" * (len(text) > 60)).decode()


def as_name(value: Name, field: str) -> str:
    """The text of an id. Refuses one that is empty or longer than `MAX_NAME_BYTES`."""
    text = str(value)
    if not text:
        raise InputError("invalid_value", f"{field} is empty")
    if len(text) * 4 > MAX_NAME_BYTES and len(text.encode()) > MAX_NAME_BYTES:
        raise InputError("limit_exceeded", f"{field} is longer than {MAX_NAME_BYTES} bytes")
    return text


def optional_name(value: Name | None, field: str) -> str | None:
    return None if value is None else as_name(value, field)


def as_preset_name(name: str, of_what: str) -> str:
    """The name of a scenario, an experiment or an arm."""
    if not (0 < len(name) <= MAX_PRESET_NAME_CHARACTERS and name.isprintable()):
        raise InputError(
            "invalid_value",
            f"the name of {of_what} is 1 to {MAX_PRESET_NAME_CHARACTERS} printable characters",
        )
    return name


def changed_preset(earlier: Request, change: msgspec.Struct) -> Request:
    """A field of `select` that `change` omits keeps its value, and a null one is cleared."""
    fields = {name: getattr(change, name) for name in DEFAULTABLE}
    given = {name: value for name, value in fields.items() if value is not msgspec.UNSET}
    return replace(earlier, **canonical(given))


def check_k(k: int | None, field: str, limits: Limits) -> None:
    """Refuse a number of items above `max_k`."""
    if k is not None and k > limits.max_k:
        raise InputError("limit_exceeded", f"{field} is {k}; max_k is {limits.max_k}")


def as_seconds(value: Time, field: str) -> float:
    """Unix seconds. An ISO 8601 time without a zone is in UTC."""
    if not isinstance(value, str):
        return value
    text = value.strip()
    if _SECONDS.fullmatch(text):
        return float(text)
    try:
        moment = datetime.fromisoformat(text.upper())
    except ValueError:
        raise InputError(
            "invalid_value",
            f"{field} must be Unix seconds or ISO 8601, such as 2030-01-31T09:30:00Z",
        ) from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def as_vector_bytes(value: Vector, field: str, limits: Limits) -> bytes:
    """A vector as little-endian float32. The catalogue checks the values."""
    if not value:
        raise InputError("invalid_vector", f"{field} is empty")
    if isinstance(value, list):
        try:
            value = struct.pack(f"<{len(value)}f", *value)  # Faster than np.array.
        except OverflowError:
            raise InputError(
                "invalid_vector", f"{field} holds a number that is too large for float32"
            ) from None
    count, rest = divmod(len(value), 4)
    if rest:
        raise InputError(
            "invalid_vector",
            f"{field} decodes to {len(value)} bytes, which is not a whole number of float32s",
        )
    if count > limits.max_dimensions:
        raise InputError(
            "limit_exceeded",
            f"{field} has {count} numbers; max_dimensions is {limits.max_dimensions}",
        )
    return value


def as_payload(raw: msgspec.Raw, limits: Limits) -> bytes | None:
    """A payload as JSON on one line, with its numbers spelt as they came. Null gives None."""
    payload = msgspec.json.format(raw, indent=-1)
    if len(payload) > limits.max_payload_bytes:
        raise InputError(
            "limit_exceeded",
            f"payload is {len(payload)} bytes; max_payload_bytes is {limits.max_payload_bytes}",
        )
    return None if payload == b"null" else payload


def nests_deeper(text: bytes, levels: int) -> bool:
    """Whether JSON text nests more than `levels` deep. It need not be well formed."""
    if text.count(b"[") + text.count(b"{") <= levels:
        return False
    steps = _DEPTH_STEP[np.frombuffer(_STRING.sub(b"", text), np.uint8)]
    return bool(np.cumsum(steps, dtype=np.int32).max(initial=0) > levels)
