"""Debezium's connector for MongoDB, whose documents and keys are Extended JSON inside a text."""

import contextlib
from typing import Any

import msgspec

from online_submod import InputError

_WRAPPERS = ("$oid", "$numberLong", "$numberInt", "$uuid")


def document(envelope: dict[str, Any], side: str) -> Any:
    """The row "before" or "after" a change, which is empty if it was not sent."""
    found = envelope.get(side)
    if side == "after" and not found and envelope.get("updateDescription"):
        raise InputError(
            "unsupported", "the update has no document; set capture.mode=change_streams_update_full"
        )
    return _parsed(found) or {}


def document_key(key: Any, value: Any) -> Any:
    """Turn MongoDB's key `{"id": '"alien"'}` into `{"_id": "alien"}`. Other keys are kept.

    A table's id may really contain quotes. The record's `value` can show that, unless it is a
    tombstone.
    """
    match key, value:
        case _, {"source": {"connector": str(connector)}} if connector != "mongodb":
            return key
        case {"id": id}, {"id": same} | {"before": {"id": same}} if id == same:
            return key
        case {"id": str(text), **others}, _ if not others and text.startswith(('"', '{"$')):
            return {"_id": _parsed(text)}
    return key


def bare_id(cell: Any) -> Any:
    """The text in an id such as `{"$oid": "65b9..."}`. Any other cell is kept."""
    if isinstance(cell, dict) and len(cell) == 1 and next(iter(cell)) in _WRAPPERS:
        return next(iter(cell.values()))
    return cell


def _parsed(value: Any) -> Any:
    if isinstance(value, str):
        with contextlib.suppress(msgspec.DecodeError, UnicodeError):
            return msgspec.json.decode(value)
    return value
