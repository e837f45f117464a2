"""Encode answers and dead letters, and keep each within its size limit."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import starmap
from typing import Any, NamedTuple

import msgspec
from msgspec import UNSET, Raw

import online_submod as osm
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.records import Output, Record, SelectQuality
from online_submod_daemon.protocol.decoding import Heading, mentions_feedback
from online_submod_daemon.protocol.events import CONFIDENTIAL_TYPES
from online_submod_daemon.protocol.outputs import (
    Answer,
    DeadLetter,
    Decision,
    DecisionItem,
    Error,
    History,
    HistoryEntry,
    ItemFields,
    Items,
)

_MAX_MESSAGE = 1000
_MAX_EXCERPT_BYTES = 16_384


class Reply(NamedTuple):
    """An encoded answer to a request.

    For a select in a session, `page` is the page to store, or None if the request is a repeat.
    """

    request_id: str | None
    answer: bytes
    quality: SelectQuality | None = None
    page_number: int = 0
    page: bytes | None = None


class Shown(NamedTuple):
    """The list in a decision: live items, in order. A private schedule has no gains or value."""

    ids: list[str]
    stop_reason: osm.StopReason
    gains: list[float] | None = None
    value: float | None = None
    warnings: Sequence[osm.RuleWarning] = ()


# The empty list whose encoding is longest.
_LONGEST_EMPTY = Shown([], "exhausted", [], 0.0)


def selection_answer(
    feed: FeedContext,
    request_id: str | None,
    selection: osm.Selection,
    payloads: Mapping[str, bytes],
    arm: str | None,
) -> bytes:
    """The decision for a select, which is refused if it would not fit in one message."""
    shown = Shown(
        selection.ids,
        selection.stop_reason,
        selection.gains.tolist(),
        selection.value,
        selection.warnings,
    )
    answer = _decision(feed, request_id, shown, payloads, explained=selection, arm=arm)
    if answer is None:
        raise _too_large(feed, "decision")
    return answer


def external_answer(feed: FeedContext, request_id: str | None, arm: str | None) -> bytes:
    """The decision for an external arm. It has no items: the caller shows its own list."""
    decision = Decision(
        feed=feed.name,
        request_id=request_id,
        items=[],
        stop_reason="exhausted",
        arm=arm,
        external=True,
    )
    return encode_answer(feed, decision)


def encode_answer(feed: FeedContext, answer: Answer) -> bytes:
    """Encode an answer, or refuse its request if it would not fit in one message."""
    if len(encoded := msgspec.json.encode(answer)) > feed.limits.max_decision_bytes:
        raise _too_large(feed, "answer")
    return encoded


def items_answer(feed: FeedContext, request_id: str | None, items: Iterable[ItemFields]) -> bytes:
    """Refuses at the first item that cannot fit, because formatting vectors as text is slow."""
    room, taken = feed.limits.max_decision_bytes, []
    for item in items:
        if (room := room - len(msgspec.json.encode(item))) < 0:
            raise _too_large(feed, "answer")
        taken.append(item)
    return encode_answer(feed, Items(feed=feed.name, request_id=request_id, items=taken))


def history_answer(
    feed: FeedContext, request_id: str | None, entries: Sequence[osm.HistoryEntry]
) -> bytes:
    """The answer with as many of the latest entries as fit."""
    history = History(feed=feed.name, request_id=request_id, entries=[], truncated=True)
    room = feed.limits.max_decision_bytes - len(msgspec.json.encode(history))
    for entry in starmap(HistoryEntry, reversed(entries)):
        if (room := room - len(msgspec.json.encode(entry)) - 1) < 0:
            break
        history.entries.append(entry)
    history.entries.reverse()
    history.truncated = len(history.entries) < len(entries)
    return encode_answer(feed, history)


def _too_large(feed: FeedContext, what: str) -> osm.InputError:
    return osm.InputError(
        "limit_exceeded",
        f"the {what} would pass max_decision_bytes, {feed.limits.max_decision_bytes}; "
        "ask for fewer items or store smaller payloads",
    )


def check_schedule_fits(feed: FeedContext, request_id: str | None) -> None:
    """Refuse, before anything is drawn, a schedule that could not be answered even when empty."""
    if _decision(feed, request_id, _LONGEST_EMPTY, None, truncated=True) is None:
        raise osm.InputError(
            "limit_exceeded",
            f"no decision with this request_id fits in max_decision_bytes, "
            f"{feed.limits.max_decision_bytes}",
        )


def schedule_answer(
    feed: FeedContext,
    request_id: str | None,
    show: Callable[[int | None], Shown],
    k: int | None,
    payloads: Mapping[str, bytes],
) -> bytes:
    """The decision for `show(k)`. To fit, it drops the payloads and then asks for fewer items.

    It never refuses: a refusal would undo the charge for a private draw, yet depend on the draw.
    """
    shown, truncated = show(k), False
    while not (
        answer := _decision(feed, request_id, shown, payloads, truncated)
        or _decision(feed, request_id, shown, None, truncated)
    ):
        shown, truncated = show(_most_that_fit(feed, request_id, shown)), True
    return answer


def _most_that_fit(feed: FeedContext, request_id: str | None, shown: Shown) -> int:
    def overflows(count: int) -> bool:
        start = shown._replace(ids=shown.ids[:count], gains=shown.gains and shown.gains[:count])
        return _decision(feed, request_id, start, None, truncated=True) is None

    return bisect_left(range(1, len(shown.ids)), True, key=overflows)


def too_many_answers(limit: int) -> osm.InputError:
    return osm.InputError(
        "limit_exceeded", f"the answers that wait with this event pass {limit} bytes; send it again"
    )


def refusal(
    index: int, record: Record, heading: Heading, error: osm.InputError, private: bool
) -> tuple[Output, DeadLetter]:
    """The answer to a refused record, and its dead letter for the operator."""
    feed, request_id, message = heading.feed, heading.request_id, str(error)[:_MAX_MESSAGE]
    answer = Error(feed=feed, request_id=request_id, code=error.code, message=message)
    letter = DeadLetter(
        feed=feed, request_id=request_id, code=error.code, message=message, origin=record.origin
    )
    if record.value is not None and not _might_be_feedback(record, heading, private):
        letter.record = record.value[:_MAX_EXCERPT_BYTES].decode(errors="replace")
        letter.truncated = len(record.value) > _MAX_EXCERPT_BYTES
    value = msgspec.json.encode(answer)
    return Output(index, feed, request_id, "error", value, heading.type, private), letter


def _might_be_feedback(record: Record, heading: Heading, private: bool) -> bool:
    if heading.type == "unknown":
        return private or mentions_feedback(record.value)
    return heading.type in CONFIDENTIAL_TYPES or (private and mentions_feedback(record.value))


def _decision(
    feed: FeedContext,
    request_id: str | None,
    shown: Shown,
    payloads: Mapping[str, bytes] | None,
    truncated: bool = False,
    explained: osm.Selection | None = None,
    arm: str | None = None,
) -> bytes | None:
    """Encode a decision, or return None if it is too large.

    With `payloads` None, the decision omits both payloads and warnings, to save space.
    """
    room = feed.limits.max_decision_bytes
    attached: Sequence[bytes | None] = [(payloads or {}).get(item_id) for item_id in shown.ids]
    if sum(len(payload) for payload in attached if payload) > room:
        return None
    gains: Iterable[float | None] = shown.gains or [None] * len(shown.ids)
    whys: Iterable[dict[str, Any] | None] = [None] * len(shown.ids)
    if explained is not None and explained.why is not None:
        whys = explained.why
    decision = Decision(
        feed=feed.name,
        request_id=request_id,
        items=[
            DecisionItem(item_id, gain, UNSET if payload is None else Raw(payload), why)
            for item_id, gain, payload, why in zip(shown.ids, gains, attached, whys, strict=True)
        ],
        value=None if shown.value is None else float(shown.value),
        stop_reason=shown.stop_reason,
        payloads_omitted=payloads is None,
        truncated=truncated,
        warnings=[] if payloads is None else list(shown.warnings),
        left_out=None if explained is None else explained.left_out,
        arm=arm,
    )
    answer = msgspec.json.encode(decision)
    return answer if len(answer) <= room else None
