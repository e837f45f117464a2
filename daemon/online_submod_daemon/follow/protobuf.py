"""Read a Protobuf message by its writer's schema, for which no class was compiled."""

import base64
from collections.abc import Mapping, Sequence
from datetime import UTC, date
from typing import Any

import confluent_kafka.schema_registry.protobuf  # noqa: F401 (loads the well-known types)
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

from online_submod_daemon.follow.logical_types import decimal


def file_descriptor(text: str, imports: Mapping[str, str]) -> Any:
    """Each text is a descriptor in base64. A registry leaves out well-known imports."""
    pool, added = descriptor_pool.DescriptorPool(), set()

    def add(name: str, text: str | None) -> None:
        added.add(name)
        if text is None:
            raw = descriptor_pool.Default().FindFileByName(name).serialized_pb
        else:
            raw = base64.b64decode(text)
        file = descriptor_pb2.FileDescriptorProto.FromString(raw)
        file.name = name
        for needed in file.dependency:
            if needed not in added:
                add(needed, imports.get(needed))
        pool.Add(file)

    add("record", text)
    return pool.FindFileByName("record")


def read_message(file: Any, indexes: Sequence[int], body: bytes) -> Any:
    """`indexes` lead to the message's type, through those that it is nested in."""
    kind = list(file.message_types_by_name.values())[indexes[0]]
    for index in indexes[1:]:
        kind = kind.nested_types[index]
    return _plain(message_factory.GetMessageClass(kind).FromString(body))


def _plain(message: Any) -> Any:
    """JSON's own mapping would drop a score of 0, and turn a long id into text."""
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
    return _plain(value) if field.message_type else value
