"""Confluent's wire format: a schema's id, and then Avro, Protobuf or JSON in that schema."""

import contextlib
import functools
import io
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from uuid import UUID

import fastavro
import msgspec
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError
from confluent_kafka.schema_registry.serde import SchemaId

from online_submod import InputError
from online_submod_daemon.follow.changes import RegistryDown
from online_submod_daemon.follow.frames import APICURIO_SETTINGS, has_long_id
from online_submod_daemon.follow.logical_types import typed
from online_submod_daemon.follow.proto_files import file_descriptor
from online_submod_daemon.follow.protobuf import message_class, plain
from online_submod_daemon.logs.base import LogError

TIMEOUT_S = 5
CACHED_SCHEMAS = 1000

# Takes the indexes of a Protobuf message, and the bytes after the frame.
_Read = Callable[[Sequence[int], bytes], Any]


class _NotFound(Exception):
    """The registry says that it has no such schema."""


class Registry:
    """Decodes each record by the schema that it was written with, so schemas may change."""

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
        """Decode `data`. Its schema's id is in `header` if there is one, and else at its start.

        Raises `InputError` if the bytes are at fault, and else `RegistryDown` or `LogError`.
        """
        if has_long_id(header or data):
            raise LogError(
                f"the schema's id has 8 bytes, as is Apicurio's way; {APICURIO_SETTINGS}"
            )
        with _decoding():
            frame = SchemaId("AVRO")
            frame.from_bytes(io.BytesIO(header or data[:17]))
        kind, read = self._reader(frame.guid or frame.id)
        with _decoding():
            frame = SchemaId(kind)  # Parse again: for Protobuf, message indexes follow the id.
            rest = frame.from_bytes(io.BytesIO(header or data)).read()
        try:
            return read(frame.message_indexes or (), data if header else rest)
        except InputError:
            raise
        except (ValueError, OverflowError):
            raise InputError("invalid_value", "a value is not one that its type allows") from None

    def _new_reader(self, name: int | UUID) -> tuple[str, _Read]:
        try:
            schema = self._schema(name, None)
        except _NotFound as error:
            raise InputError("invalid_value", str(error)) from None
        kind = schema.schema_type or "AVRO"
        try:
            return kind, self._built(kind, name, schema)
        except (RegistryDown, LogError):
            raise
        except Exception as error:
            # Each library has its own errors. These may be quoted, as no record was involved.
            cause = " ".join(f"{type(error).__name__.lstrip('_')}: {error}".split())[:500]
            raise LogError(f"the {kind} schema {name} cannot be built: {cause}") from None

    def _built(self, kind: str, name: int | UUID, schema: Schema) -> _Read:
        if kind == "PROTOBUF":
            self._client.clear_caches()  # The client would otherwise return the cached text form.
            schema = self._schema(name, "serialized")  # Some registries give text even so.
            file = file_descriptor(schema.schema_str or "", self._imports(schema, "serialized"))
            return functools.partial(_read_protobuf, file)
        parsed = msgspec.json.decode(schema.schema_str or "")
        if kind == "JSON":
            return lambda _, body: _read_json(parsed, body)
        if kind != "AVRO":
            raise ValueError("only Avro, Protobuf and JSON Schema are read")
        named: dict[str, Any] = {}
        for text in self._imports(schema, None).values():
            fastavro.parse_schema(msgspec.json.decode(text), named)
        parsed = fastavro.parse_schema(parsed, named)
        return lambda _, body: _read_avro(parsed, named, body)

    def _schema(self, name: int | UUID, form: str | None) -> Any:
        if isinstance(name, UUID):
            return _ask(f"the GUID {name}", self._client.get_schema_by_guid, str(name), fmt=form)
        return _ask(f"the id {name}", self._client.get_schema, name, fmt=form)

    def _imports(self, schema: Schema, form: str | None) -> dict[str, str]:
        """Return the text of each schema that `schema` refers to, dependencies first."""
        texts: dict[str, str] = {}
        for each in schema.references or ():
            what = f"version {each.version} of the subject {each.subject}"
            found = _ask(what, self._client.get_version, each.subject, each.version, True, form)
            texts |= self._imports(found.schema, form) | {str(each.name): found.schema.schema_str}
        return texts


def _read_protobuf(file: Any, indexes: Sequence[int], body: bytes) -> Any:
    kind = message_class(file, indexes)
    with _decoding():
        message = kind.FromString(body)
    return plain(message)


def _read_json(schema: Any, body: bytes) -> Any:
    with _decoding():
        value = msgspec.json.decode(body)
    return typed(value, schema, {})


def _read_avro(schema: Any, named: dict[str, Any], body: bytes) -> Any:
    with _decoding():
        value = fastavro.schemaless_reader(io.BytesIO(body), schema)
    return typed(value, schema, named)


@contextlib.contextmanager
def _decoding() -> Iterator[None]:
    """Turn a decoder's error into an `InputError` without its message, which may quote data."""
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        raise InputError("invalid_value", type(error).__name__) from None


def _ask(what: str, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call the registry. Raises `_NotFound`, `RegistryDown` if transient, or else `LogError`."""
    try:
        return request(*arguments, **options)
    except SchemaRegistryError as error:
        status = error.http_status_code
        # A 404 without one of the registry's own codes comes from some other server or path.
        if status == 404 and str(error.error_code)[:-2] == "404":
            raise _NotFound(f"the registry has no schema with {what}") from None
        if status >= 500 or status in (408, 429):
            raise RegistryDown(f"it answers {status}") from None
        check = "ONLINE_SUBMOD_REGISTRY_AUTH" if status in (401, 403) else "--registry"
        if status == 404:
            check += ", which for Apicurio ends in /apis/ccompat/v6 or v7"
        raise LogError(f"the schema registry answered {status} for {what}; check {check}") from None
    except Exception as error:  # The client passes on whatever its HTTP library raises.
        raise RegistryDown(f"{type(error).__name__}: {error}") from None
