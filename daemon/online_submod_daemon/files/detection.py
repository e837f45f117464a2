"""Tell a file of events from a catalogue that has a column called `type`."""

import difflib
import re
from collections.abc import Collection
from typing import Any

import msgspec

from online_submod_daemon.protocol.events import EVENT_TYPES

# With just their own fields, these are also what a small catalogue might call its articles.
_COMMON_WORDS = ("update", "get", "drop")
_MEMBER = re.compile(r'"(\w{1,40})"\s*:\s*(?:"(\w{1,20})")?')


def are_events(records: Collection[str], names_columns: bool) -> bool:
    """Misspelt and broken events count, so that they are refused and not loaded as items."""
    shapes = [_shape(text) for text in records]
    if any(_is_telling(kind, keys, names_columns) for kind, keys in shapes):
        return True
    return (
        not names_columns
        and all(kind in EVENT_TYPES for kind, _ in shapes)
        and any(_fits(kind, keys) for kind, keys in shapes)
    )


def are_only_updates(records: Collection[str]) -> bool:
    return all(_shape(text)[0] == "update" for text in records)


def _is_telling(kind: str, keys: set[str], names_columns: bool) -> bool:
    if kind not in EVENT_TYPES or kind in _COMMON_WORDS:
        return False
    if kind == "upsert" or _fits(kind, keys):
        return True
    if names_columns:
        return False
    # Without an id it can be no item. With one, that may be a mistake for request_id.
    return "id" not in keys or (bool(keys - {"id", "feed"}) and _fits(kind, keys - {"id"}))


def _fits(kind: str, keys: set[str]) -> bool:
    fields = msgspec.structs.fields(EVENT_TYPES[kind])
    return {each.name for each in fields if each.required} <= keys <= {e.name for e in fields}


def _shape(text: str) -> tuple[str, set[str]]:
    """The event type that a record's `type` is nearest to, if any, and its other keys."""
    try:
        members = msgspec.json.decode(text, type=dict[str, Any])
    except (ValueError, RecursionError):
        members = dict(reversed(_MEMBER.findall(text)))
    kind = str(members.pop("type", ""))[:20].strip().lower()
    return next(iter(difflib.get_close_matches(kind, EVENT_TYPES, 1, 0.85)), ""), set(members)
