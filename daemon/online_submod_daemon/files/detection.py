"""Tell a file of events from a catalogue that has a column called `type`."""

import difflib
import re
from collections.abc import Collection
from typing import Any

import msgspec

from online_submod_daemon.protocol.events import EVENT_TYPES

# These event types are also plausible values in a catalogue's column called `type`, so one such
# record is no proof that the file holds events.
_COMMON_WORDS = ("update", "get", "drop")
_MEMBER = re.compile(r'"(\w{1,40})"\s*:\s*(?:"(\w{1,20})")?')


def are_events(records: Collection[str], names_columns: bool) -> bool:
    """Whether a sample of JSON records are events, and not the rows of a catalogue.

    Misspelt and malformed events count as events, so that they are refused and not loaded as items.
    `names_columns` says that the user gave flags for a catalogue, which raises the bar.
    """
    shapes = [_shape(text) for text in records]
    if any(_proves_events(kind, keys, names_columns) for kind, keys in shapes):
        return True
    return (
        not names_columns
        and all(kind in EVENT_TYPES for kind, _ in shapes)
        and any(_fits(kind, keys) for kind, keys in shapes)
    )


def are_only_updates(records: Collection[str]) -> bool:
    return all(_shape(text)[0] == "update" for text in records)


def _proves_events(kind: str, keys: set[str], names_columns: bool) -> bool:
    """Whether this one record is enough to show that the file holds events."""
    if kind not in EVENT_TYPES or kind in _COMMON_WORDS:
        return False
    if kind == "upsert" or _fits(kind, keys):
        return True
    if names_columns:
        return False
    # A record without an id cannot be an item. One with an id is still an event if its other keys
    # fit, because `id` may be a mistake for `request_id`.
    return "id" not in keys or (bool(keys - {"id", "feed"}) and _fits(kind, keys - {"id"}))


def _fits(kind: str, keys: set[str]) -> bool:
    """Whether `keys` has every required field of the event type, and no unknown field."""
    fields = msgspec.structs.fields(EVENT_TYPES[kind])
    return {each.name for each in fields if each.required} <= keys <= {e.name for e in fields}


def _shape(text: str) -> tuple[str, set[str]]:
    """Return the event type that is closest to a record's `type`, or "", and its other keys."""
    try:
        members = msgspec.json.decode(text, type=dict[str, Any])
    except (ValueError, RecursionError):
        members = dict(reversed(_MEMBER.findall(text)))
    kind = str(members.pop("type", ""))[:20].strip().lower()
    return next(iter(difflib.get_close_matches(kind, EVENT_TYPES, 1, 0.85)), ""), set(members)
