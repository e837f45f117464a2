"""From a record's bytes to an event, and to the feed that it belongs to."""

import codecs
import functools
import re
from typing import NamedTuple

import msgspec
from msgspec import UNSET, Raw, Struct

from online_submod import InputError
from online_submod.request import Name
from online_submod_daemon.protocol.events import DEFAULT_FEED, EVENT_TYPES, Event, Upsert
from online_submod_daemon.protocol.limits import MAX_FEED_BYTES, Limits
from online_submod_daemon.protocol.refusals import check_text, explain
from online_submod_daemon.protocol.values import as_name, nests_deeper, quote

_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_TOKEN = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]', re.DOTALL)
_VALUE = re.compile(rb'\s*+:\s*+("(?:[^"\\]++|\\.)*+"|-?\d++(?=\s*+[,}]))', re.DOTALL)
_HEADING_FIELDS = {b'"type"': "type", b'"feed"': "feed", b'"request_id"': "request_id"}
_MAX_TOKENS = 100_000


class Heading(NamedTuple):
    """The fields that can be recovered from any record, so that even a refused one is answered.

    `type` may be "unknown". A record that might be feedback has no `request_id` here, because that
    field of feedback names an earlier decision, which has already had its one answer.
    """

    type: str
    feed: str
    request_id: str | None


class _RawHeading(Struct, gc=False):
    type: Raw = Raw()
    feed: Raw = Raw()
    request_id: Raw = Raw()


class _Address(Struct, gc=False):
    feed: Name | None = None


_decode_event = msgspec.json.Decoder(Event).decode
_decode_heading = msgspec.json.Decoder(_RawHeading).decode
_decode_address = msgspec.json.Decoder(_Address).decode
_decode_name = msgspec.json.Decoder(Name).decode


def decode_event(value: bytes | None, limits: Limits) -> Event:
    """Decode one record, or raise an `InputError` that names the cause."""
    if value is None:
        raise InputError("malformed_json", "the record has no value; to remove an item send delete")
    if len(value) > limits.max_event_bytes:
        raise InputError(
            "limit_exceeded", f"the event is longer than max_event_bytes, {limits.max_event_bytes}"
        )
    try:
        event: Event = _decode_event(value)
    except (ValueError, RecursionError) as error:
        if value.startswith(codecs.BOM_UTF8) and not value.startswith(codecs.BOM_UTF8, 3):
            return decode_event(value[3:], limits)
        check_text(value, limits)
        raise explain(error, value, read_heading(value, None).type) from None
    # A payload is the one part that the decoder passes over unchecked.
    if isinstance(event, Upsert) and event.payload is not UNSET:
        payload = bytes(event.payload)
        if not payload.isascii() or nests_deeper(payload, limits.max_depth - 1):
            check_text(value, limits)
    return event


@functools.lru_cache(maxsize=64)
def feed_name(feed: Name | None, key: bytes | None) -> str:
    """The feed of an event: its `feed` field, else the record's key, else the default."""
    if feed is not None:
        name = str(feed)
    elif not key:
        return DEFAULT_FEED
    else:
        try:
            name = key.decode()
        except UnicodeDecodeError:
            raise InputError(
                "invalid_value", "the record's key is not UTF-8 text, so the event needs a feed"
            ) from None
    if not name or _CONTROL.search(name):
        raise InputError("invalid_value", f"feed {quote(name)} is empty or has control characters")
    if len(name.encode()) > MAX_FEED_BYTES:
        raise InputError("limit_exceeded", f"feed is longer than {MAX_FEED_BYTES} bytes")
    return name


def home_feed(value: bytes | None, key: bytes | None = None) -> str:
    """The feed under which the engine will apply or refuse a record. It never raises."""
    try:
        return feed_name(_decode_address(value or b"").feed, key)
    except (ValueError, RecursionError):
        return read_heading(value, key).feed


def read_heading(value: bytes | None, key: bytes | None) -> Heading:
    """Recover a record's type, feed and request id as far as possible. It never raises."""
    found: dict[str, bytes | Raw]
    try:
        found = msgspec.structs.asdict(_decode_heading(value or b""))
    except (ValueError, RecursionError):
        found = _scan_heading(value or b"")
    kind, feed, request_id = (_text(found.get(field)) for field in Heading._fields)
    if kind is None or kind not in EVENT_TYPES:
        kind = "unknown"
    if kind == "feedback" or (kind == "unknown" and mentions_feedback(value)):
        request_id = None
    return Heading(kind, _nearest_feed(feed, key), request_id)


def mentions_feedback(value: bytes | None) -> bool:
    """Whether a record that did not decode might be feedback, however it was misspelt."""
    text = (value or b"").replace(b"\x00", b"").lower()
    words = b"feedback", b"user", b"like", b"click", b"seen", b"undo", b"action", b"merge"
    return any(word in text for word in words)


def _scan_heading(value: bytes) -> dict[str, bytes | Raw]:
    """Find the top-level heading fields of text that is not well-formed JSON."""
    found: dict[str, bytes | Raw] = {}
    depth = 0
    for _, token in zip(range(_MAX_TOKENS), _TOKEN.finditer(value), strict=False):
        text = token.group()
        if text in (b"{", b"["):
            depth += 1
        elif text in (b"}", b"]"):
            depth -= 1
        elif depth == 1 and text in _HEADING_FIELDS and (match := _VALUE.match(value, token.end())):
            found[_HEADING_FIELDS[text]] = match[1]
    return found


def _text(raw: bytes | Raw | None) -> str | None:
    try:
        return as_name(_decode_name(raw), "name") if raw else None
    except (ValueError, RecursionError):
        return None


def _nearest_feed(feed: str | None, key: bytes | None) -> str:
    """The first valid name among the `feed` field, the key and the default."""
    for candidate in (feed, None):
        try:
            return feed_name(candidate, key)
        except InputError:
            continue
    return DEFAULT_FEED
