"""Confluent's wire format: a schema's id, and then Avro, Protobuf or JSON in that schema."""

import functools
import io
from collections.abc import Callable, Sequence
from typing import Any
from uuid import UUID

import fastavro
import msgspec
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError
from confluent_kafka.schema_registry.serde import SchemaId

from online_submod import InputError
from online_submod_daemon.follow.changes import RegistryDown
from online_submod_daemon.follow.logical_types import typed
from online_submod_daemon.follow.protobuf import file_descriptor, read_message
from online_submod_daemon.logs.base import LogError

TIMEOUT_S = 5
CACHED_SCHEMAS = 1000

# Takes the indexes of a Protobuf message, and the bytes after the frame.
_Read = Callable[[Sequence[int], bytes], Any]


class Registry:
    """Each record is read by the schema that it was written with, so schemas may change freely."""

    def __init__(self, url: str, credentials: str | None, authority: str | None) -> None:
        settings = {
            "url": url,
            "timeout": TIMEOUT_S,
            "max.retries": 0,
            "ssl.ca.location": authority,
        }
        if credentials:
            settings["basic.auth.user.info"] = credentials
        self._client: Any = SchemaRegistryClient(settings)
        self._reader = functools.lru_cache(CACHED_SCHEMAS)(self._new_reader)

    def read(self, data: bytes, header: bytes | None) -> Any:
        """The frame is in the `header` if there is one, and else at the start of `data`."""
        frame = SchemaId("AVRO")
        frame.from_bytes(io.BytesIO(header or data[:17]))
        kind, read = self._reader(frame.guid or frame.id)
        frame = SchemaId(kind)  # Its kind says whether the frame goes on.
        rest = frame.from_bytes(io.BytesIO(header or data)).read()
        return read(frame.message_indexes or (), data if header else rest)

    def _new_reader(self, name: int | UUID) -> tuple[str, _Read]:
        schema = self._schema(name, None)
        if (kind := schema.schema_type or "AVRO") == "PROTOBUF":
            self._client.clear_caches()  # Or it would give the same text again.
            schema = self._schema(name, "serialized")
            file = file_descriptor(schema.schema_str or "", self._imports(schema, "serialized"))
            return kind, functools.partial(read_message, file)
        parsed = msgspec.json.decode(schema.schema_str or "")
        if kind == "JSON":
            return kind, lambda _, body: typed(msgspec.json.decode(body), parsed, {})
        named: dict[str, Any] = {}
        for text in self._imports(schema, None).values():
            fastavro.parse_schema(msgspec.json.decode(text), named)
        parsed = fastavro.parse_schema(parsed, named)
        return kind, lambda _, body: typed(
            fastavro.schemaless_reader(io.BytesIO(body), parsed), parsed, named
        )

    def _schema(self, name: int | UUID, form: str | None) -> Any:
        if isinstance(name, UUID):
            return _ask(f"the GUID {name}", self._client.get_schema_by_guid, str(name), fmt=form)
        if name >= 2**31:
            raise InputError("invalid_value", f"no schema can have the id {name}")
        return _ask(f"the id {name}", self._client.get_schema, name, fmt=form)

    def _imports(self, schema: Schema, form: str | None) -> dict[str, str]:
        """The text of each schema that it refers to, after those that they refer to."""
        texts: dict[str, str] = {}
        for each in schema.references or ():
            what = f"version {each.version} of the subject {each.subject}"
            found = _ask(what, self._client.get_version, each.subject, each.version, True, form)
            texts |= self._imports(found.schema, form) | {str(each.name): found.schema.schema_str}
        return texts


def _ask(what: str, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Sort a failure: the record's own, one that passes, or the operator's."""
    try:
        return request(*arguments, **options)
    except SchemaRegistryError as error:
        status = error.http_status_code
        # A 404 without one of the registry's own codes comes from some other server.
        if status in (404, 422) and str(error.error_code)[:-2] == str(status):
            raise InputError("invalid_value", f"the registry has no schema with {what}") from None
        if status >= 500 or status in (408, 429):
            raise RegistryDown(f"it answers {status}") from None
        check = "ONLINE_SUBMOD_REGISTRY_AUTH" if status in (401, 403) else "--registry"
        raise LogError(f"the schema registry answered {status} for {what}; check {check}") from None
    except Exception as error:  # The client passes on whatever its HTTP library raises.
        raise RegistryDown(f"{type(error).__name__}: {error}") from None
