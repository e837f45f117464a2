"""Replay visits through the engine, which picks each list before it gets that visit's feedback."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec

from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import Record
from online_submod_daemon.files.interactions.actions import personal_settings
from online_submod_daemon.files.interactions.visits import Visit, visit_events
from online_submod_daemon.files.table import FileError

SCHEDULE_EVERY = 4
"""The number of consecutive visits that share one schedule."""

_BATCH_VISITS = 100
# The time between the visits of a log that has no times. If the clock stood still, the feed would
# count as overloaded, and learn from only a sample of the visits.
_UNTIMED_GAP_S = 60.0


class Lists(NamedTuple):
    """The items that the personal feed and the schedule chose for one visit."""

    personal: list[dict[str, Any]]
    schedule: list[dict[str, Any]]


def unscored(visits: Sequence[Visit]) -> int:
    """The number of warm-up visits, which train the methods and are not scored: the first fifth."""
    return len(visits) // 5


def replay(
    visits: Sequence[Visit],
    k: int,
    vectors: Mapping[str, Any],
    *,
    labels: Mapping[str, dict[str, Any]] | None = None,
    strengths: Mapping[str, float] | None = None,
    **fields: Any,
) -> Iterator[Lists | None]:
    """Yield the lists that each visit would have been shown, or None for a warm-up visit.

    An item is upserted at its first interaction, with its vector and the upsert fields that
    `labels` has for it. `strengths` are the feed's actions. `fields` are added to every select.
    """
    engine, start = Engine(), unscored(visits)
    known: set[str] = set()
    events = [personal_settings(strengths or {}) | {"schedule": {"slots": k}}]
    schedule: list[dict[str, Any]] = []
    for first in range(0, len(visits), _BATCH_VISITS):
        numbers = range(first, min(first + _BATCH_VISITS, len(visits)))
        for number in numbers:
            if (visit := visits[number]).time is None:
                visit = visit._replace(time=number * _UNTIMED_GAP_S)
            if number >= start:
                if (number - start) % SCHEDULE_EVERY == 0:
                    events.append({"type": "schedule", "ts": visit.time})
                events.append(
                    {"type": "select", "ts": visit.time, "user": visit.user, "k": k, **fields}
                )
            for event in visit_events(visit, known):
                if (id := event.get("id", "")) in vectors:
                    event["vector"] = vectors[id]
                events.append(event | (labels or {}).get(id, {}))
        answers = iter(_answers(engine, events))
        events.clear()
        for number in numbers:
            if number >= start and (number - start) % SCHEDULE_EVERY == 0:
                schedule = next(answers)
            yield Lists(next(answers), schedule) if number >= start else None


def is_hit(shown: list[dict[str, Any]], visit: Visit) -> bool:
    return any(item["id"] in visit.items for item in shown)


def holds_dislike(shown: list[dict[str, Any]], visit: Visit) -> bool:
    return any(item["id"] in visit.disliked for item in shown)


def _answers(engine: Engine, events: list[dict[str, Any]]) -> list[list[dict[str, Any]]]:
    outcome = engine.apply([Record(msgspec.json.encode(event)) for event in events])
    answers = [msgspec.json.decode(output.value) for output in outcome.outputs]
    for output, answer in zip(outcome.outputs, answers, strict=True):
        if output.kind != "decision":
            kind = events[output.index]["type"]
            raise FileError(f"the engine refused an event of type {kind}: {answer['message']}")
    return [answer["items"] for answer in answers]
