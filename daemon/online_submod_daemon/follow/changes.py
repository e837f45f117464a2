"""From a record's bytes to a change of one row, whoever wrote it and however it is wrapped."""

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import msgspec

from online_submod import InputError
from online_submod_daemon.follow.logical_types import typed
from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.batches import Received

# Reads Confluent's wire format, given the bytes and the header that may hold their schema's id.
ReadFramed = Callable[[bytes, bytes | None], Any]

_MAGIC = (b"\x00", b"\x01")
_PRINTED_STRUCT = re.compile(r"Struct\{(\w+)=([^=]*)\}")  # A key from Connect's StringConverter.


class RegistryDown(Exception):
    """The schema registry gives no answer for now."""


@dataclass(frozen=True)
class Change:
    """`op` is Debezium's letter, or "" if there is none. A tombstone is a "d" with no `before`.

    The `key` is decoded only on need, since many topics have keys that are no ids.
    """

    op: str
    row: dict[str, Any]
    key: Callable[[], Any]
    before: dict[str, Any] = field(default_factory=dict)
    is_tombstone: bool = False
    has_new_key: bool = False
    lacks_schema: bool = False


def read_change(message: Received, read_framed: ReadFramed | None) -> Change:
    """Raises `InputError`, which quotes nothing of the record."""
    headers = dict(message.headers)

    def key() -> Any:
        if not message.key:
            return None
        return _decoded("key", message.key, headers.get("__key_schema_id"), read_framed)[0]

    value, has_schema = None, False
    if message.value is not None:
        header = headers.get("__value_schema_id")
        value, has_schema = _decoded("value", message.value, header, read_framed)
    if value is None and (has_schema or message.value is None):
        return Change("d", {}, key, is_tombstone=True)
    if not isinstance(value, dict):
        raise InputError("malformed_json", "the value is not an object")
    has_new_key = "__debezium.oldkey" in headers
    if "op" not in value or not ("after" in value or "before" in value):
        if value.get("__deleted") in ("true", True) or value.get("__op") == "d":
            return Change("d", {}, key, before=value)
        return Change(str(value.get("__op") or ""), value, key, has_new_key=has_new_key)
    op, before, after = value["op"], value.get("before") or {}, value.get("after") or {}
    if op not in ("r", "c", "u", "d", "t") or not type(before) is type(after) is dict:
        raise InputError("unsupported", "the envelope holds no change of a table's row")
    return Change(op, after, key, before, has_new_key=has_new_key, lacks_schema=not has_schema)


def _decoded(
    part: str, data: bytes, header: bytes | None, read_framed: ReadFramed | None
) -> tuple[Any, bool]:
    """The content of a key or a value, and whether it came with a schema."""
    is_framed = bool(header) or data.startswith(_MAGIC)
    try:
        if not is_framed:
            return _from_text(part, data.removeprefix(codecs.BOM_UTF8))
        if read_framed is not None:
            return read_framed(data, header), True
    except (InputError, RegistryDown, LogError):
        raise
    except Exception as error:  # Three decoders, each with errors of its own, which may quote data.
        code = "invalid_value" if is_framed else "malformed_json"
        what = "in the schema that it names" if is_framed else "as JSON"
        raise InputError(
            code, f"the {part} cannot be read {what}: {type(error).__name__}"
        ) from None
    raise InputError(
        "unsupported", f"the {part} is not text; for Confluent's wire format, give --registry"
    )


def _from_text(part: str, data: bytes) -> tuple[Any, bool]:
    if part == "key" and not data.startswith((b"{", b'"')):
        printed = _PRINTED_STRUCT.fullmatch(text := data.decode())
        return {printed[1]: printed[2]} if printed else text, False
    value = msgspec.json.decode(data)
    if isinstance(value, dict) and value.keys() == {"schema", "payload"}:
        return typed(value["payload"], value["schema"], {}), True
    return value, False
