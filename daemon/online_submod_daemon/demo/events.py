"""Build and send the demo's events."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from online_submod_daemon.client import Client, Decision, Error
from online_submod_daemon.demo import DemoError
from online_submod_daemon.demo.movielens import FilmVisit, Listing

FEED = "films"
VISITS_PER_SCHEDULE = 20

Event = dict[str, Any]

SETTINGS: Event = {"type": "configure", "personal": {}, "max_similarity": 0.9}


def film_upsert(film: Listing) -> Event:
    """The film's genres become its topics."""
    return {
        "type": "upsert",
        "id": film.id,
        "topics": film.genres,
        "payload": {"title": film.title},
    }


def score_update(id: str, likes: float) -> Event:
    """Set a film's score to the logarithm of its number of likes."""
    return {"type": "update", "id": id, "score": math.log1p(likes)}


def schedule_with_feedback(request_id: str, visits: Sequence[FilmVisit]) -> list[Event]:
    """A `schedule` request, and one feedback event on that schedule for each visit."""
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
