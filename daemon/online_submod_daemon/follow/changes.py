"""From a record's bytes to a change of one row, whoever wrote it and however it is wrapped."""

import codecs
import contextlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import msgspec

from online_submod import InputError
from online_submod_daemon.follow.frames import APICURIO_SETTINGS, MAGIC, has_frame
from online_submod_daemon.follow.logical_types import typed
from online_submod_daemon.follow.mongodb import document, document_key
from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.driver.batches import Received

# Reads Confluent's wire format, given the bytes and the header that may hold their schema's id.
ReadFramed = Callable[[bytes, bytes | None], Any]

_PRINTED_STRUCT = re.compile(r"Struct\{(\w+)=([^=]*)\}")  # A key from Connect's StringConverter.


class RegistryDown(Exception):
    """The schema registry gives no answer for now."""


@dataclass(frozen=True)
class Change:
    """A change of one row.

    `op` is Debezium's letter (c, r, u, d or t), or "" for a plain row. A tombstone is a "d" with no
    `before`. `key` decodes the record's key only when called, since many topics have keys that are
    not ids. `lacks_schema` marks a Debezium envelope that came without a schema.
    """

    op: str
    row: dict[str, Any]
    key: Callable[[], Any]
    before: dict[str, Any] = field(default_factory=dict)
    is_tombstone: bool = False
    has_new_key: bool = False
    lacks_schema: bool = False


def read_change(message: Received, read_framed: ReadFramed | None) -> Change:
    """Decode a record. Raises `InputError`, which quotes none of it, only if it is at fault."""
    headers = dict(message.headers)
    value, has_schema = None, False
    if message.value is not None:
        value, has_schema = _decoded("value", message.value, headers, read_framed)

    def key() -> Any:
        if not message.key:
            return None
        return document_key(_decoded("key", message.key, headers, read_framed)[0], value)

    if value is None:  # Connect's JSON converter may spell a tombstone as `null`.
        return Change("d", {}, key, is_tombstone=True)
    if not isinstance(value, dict):
        raise InputError("malformed_json", "the value is not an object")
    has_new_key = "__debezium.oldkey" in headers
    if "op" not in value or not ("after" in value or "before" in value):
        if value.get("__deleted") in ("true", True) or value.get("__op") == "d":
            return Change("d", {}, key, before=value)
        return Change(str(value.get("__op") or ""), value, key, has_new_key=has_new_key)
    op, before, after = value["op"], document(value, "before"), document(value, "after")
    if op not in ("r", "c", "u", "d", "t") or not (_is_row(before) and _is_row(after)):
        raise InputError("unsupported", "the envelope holds no change of a table's row")
    return Change(op, after, key, before, has_new_key=has_new_key, lacks_schema=not has_schema)


def _is_row(value: Any) -> bool:
    """Whether it is a dict with text keys. A Protobuf map may have numbers for keys."""
    return isinstance(value, dict) and all(isinstance(name, str) for name in value)


def _decoded(
    part: str, data: bytes, headers: Mapping[str, Any], read_framed: ReadFramed | None
) -> tuple[Any, bool]:
    """The content of a key or a value, and whether it came with a schema."""
    if headers.keys() & {f"apicurio.{part}.globalId", f"apicurio.{part}.contentId"}:
        with contextlib.suppress(InputError):  # JSON can be read without its schema.
            return _from_json(part, data)
        raise LogError(f"the {part}'s schema is named in a header of Apicurio; {APICURIO_SETTINGS}")
    header = headers.get(f"__{part}_schema_id")
    if not header and not data.startswith(MAGIC):
        return _from_text(part, data.removeprefix(codecs.BOM_UTF8))
    if not has_frame(header or data):
        raise InputError("invalid_value", f"the {part} is not text, and names no schema")
    if read_framed is None:
        raise LogError(f"the {part} is in Confluent's wire format; give --registry")
    try:
        return read_framed(data, header), True
    except InputError as error:
        cause = f"the {part} cannot be read in the schema that it names: {error}"
        raise InputError(error.code, cause) from None


def _from_text(part: str, data: bytes) -> tuple[Any, bool]:
    if part == "value" or data.startswith((b"{", b'"')):
        return _from_json(part, data)
    try:
        text = data.decode()
    except UnicodeDecodeError:
        raise InputError("malformed_json", "the key is not text in UTF-8") from None
    printed = _PRINTED_STRUCT.fullmatch(text)
    return {printed[1]: printed[2]} if printed else text, False


def _from_json(part: str, data: bytes) -> tuple[Any, bool]:
    try:
        value = msgspec.json.decode(data)
        if isinstance(value, dict) and value.keys() == {"schema", "payload"}:
            return typed(value["payload"], value["schema"], {}), True
    # An inline schema may have any shape, hence so many errors. Their messages may quote data.
    except (msgspec.DecodeError, ValueError, TypeError, LookupError, AttributeError) as error:
        cause = f"the {part} cannot be read as JSON: {type(error).__name__}"
        raise InputError("malformed_json", cause) from None
    return value, False
