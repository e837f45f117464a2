"""A topic's id, and this client's rights on it.

Kafka gives both in version 10 of the Metadata request. aiokafka stops at version 5.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    TaggedFields,
)

from online_submod_daemon.logs.kafka.driver.internals import send_request

_READ_AND_WRITE = 1 << 3 | 1 << 4  # Each operation has the bit of its code in ACLs.
_TEXT, _NODES, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", TaggedFields)
_ID = Schema(("high", Int64), ("low", Int64))
_NO_ID = (0, 0)


class _MetadataResponseV10(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 10
    _BROKER = ("id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS
    _PARTITION = (
        *(("error_code", Int16), ("index", Int32), ("leader", Int32), ("leader_epoch", Int32)),
        *(("replicas", _NODES), ("in_sync", _NODES), ("offline", _NODES), _TAGS),
    )
    _TOPIC = (
        *(("error_code", Int16), ("name", _TEXT), ("id", _ID), ("is_internal", Boolean)),
        *(("partitions", CompactArray(*_PARTITION)), ("operations", Int32), _TAGS),
    )
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", CompactArray(*_BROKER)),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        ("topics", CompactArray(*_TOPIC)),
        ("cluster_operations", Int32),
        _TAGS,
    )


class _MetadataRequestV10(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 10
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _MetadataResponseV10
    SCHEMA = Schema(
        ("topics", CompactArray(("id", _ID), ("name", _TEXT), _TAGS)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_operations", Boolean),
        ("include_topic_operations", Boolean),
        _TAGS,
    )


class _TopicIdRequest(Request[_MetadataRequestV10]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, topic: str) -> None:
        self._topic = topic

    def build(self, fields: type[_MetadataRequestV10]) -> _MetadataRequestV10:
        return fields([(_NO_ID, self._topic, {})], False, False, True, {})


class Identity(NamedTuple):
    """What a broker says about a topic. The defaults stand for a broker too old to say.

    `id` distinguishes a topic from an earlier one of the same name.
    """

    id: str | None = None
    denies_reads_or_writes: bool = False


async def identify(admin: AIOKafkaAdminClient, topic: str) -> Identity:
    """Ask about a topic, and never create it. Raises aiokafka's errors."""
    with contextlib.suppress(NotImplementedError):  # The brokers lack this version.
        response = await send_request(admin, _TopicIdRequest(topic))
        [(code, _, id, _, _, rights, _)] = response.topics
        if code:
            raise errors.for_code(code)(topic)
        text = None if id == _NO_ID else _ID.encode(id).hex()
        return Identity(text, rights > 0 and rights & _READ_AND_WRITE != _READ_AND_WRITE)
    return Identity()
