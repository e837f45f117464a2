"""Read a Protobuf message by its writer's schema, for which no class was compiled."""

from collections.abc import Mapping, Sequence
from datetime import UTC, date
from typing import Any

from google.protobuf import json_format, message_factory

from online_submod import InputError
from online_submod_daemon.follow.logical_types import decimal


def message_class(file: Any, indexes: Sequence[int]) -> Any:
    """Return a message's class. `indexes` is the path to its type through the nested types."""
    kinds = list(file.message_types_by_name.values())
    for index in indexes:
        if not 0 <= index < len(kinds):
            raise InputError("invalid_value", "the schema has no message with those indexes")
        kind = kinds[index]
        kinds = kind.nested_types
    return message_factory.GetMessageClass(kind)


def plain(message: Any) -> Any:
    """Convert to Python values. Protobuf's JSON mapping would drop a 0 and quote a long id."""
    kind = message.DESCRIPTOR
    match kind.full_name:
        case "google.protobuf.Timestamp":
            return message.ToDatetime(UTC)
        case "google.type.Date":
            return date(message.year, message.month, message.day)
        case "confluent.type.Decimal":
            return decimal(message.value, message.scale)
    if kind.file.name == "google/protobuf/wrappers.proto":
        return message.value
    if kind.file.name == "google/protobuf/struct.proto":
        return json_format.MessageToDict(message)
    return {field.name: _field(message, field) for field in kind.fields}


def _field(message: Any, field: Any) -> Any:
    value = getattr(message, field.name)
    if field.has_presence:
        return _single(value, field) if message.HasField(field.name) else None
    if isinstance(value, Mapping):
        entry = field.message_type.fields_by_name["value"]
        return {key: _single(each, entry) for key, each in value.items()}
    if isinstance(value, str | bytes | int | float):
        return _single(value, field)
    return [_single(each, field) for each in value]


def _single(value: Any, field: Any) -> Any:
    if field.enum_type and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    return plain(value) if field.message_type else value
