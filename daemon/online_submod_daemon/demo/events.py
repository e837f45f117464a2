"""The events by which films and visits reach a feed."""

from collections.abc import Iterable, Sequence
from typing import Any

from online_submod_daemon.client import Client, Decision, Error
from online_submod_daemon.demo import DemoError
from online_submod_daemon.demo.movielens import Film, Visit

FEED = "films"
VISITS_PER_SCHEDULE = 20

Event = dict[str, Any]

# Mean ratings lie in a narrow band, so they need a high weight to count beside a query's cosine.
# That weight holds for personal lists too, where a viewer's taste must still outweigh it.
SETTINGS: Event = {
    "type": "configure",
    "personal": {},
    "weights": {"score": 4, "personal": 32},
    "max_similarity": 0.9,
}


def arrival(film: Film) -> Event:
    """It has no score or vector yet, because both are made from ratings that are still to come."""
    return {
        "type": "upsert",
        "id": film.id,
        "topics": film.genres,
        "payload": {"title": film.title},
    }


def rating(film: Film) -> Event:
    return {"type": "update", "id": film.id, "score": film.stars, "vector": film.vector}


def showing(request_id: str, visits: Sequence[Visit]) -> list[Event]:
    """One schedule, and the visits that meet it."""
    jobs = [{"type": "feedback", "request_id": request_id, **visit._asdict()} for visit in visits]
    return [{"type": "schedule", "request_id": request_id}, *jobs]


async def deliver(client: Client, events: Iterable[Event]) -> list[Decision]:
    """Send events, none of which should be refused."""
    decisions = []
    for answer in await client.send(events):
        if isinstance(answer, Error):
            raise DemoError(f"the daemon refused an event: {answer.code}: {answer.message}")
        if isinstance(answer, Decision):
            decisions.append(answer)
    return decisions
