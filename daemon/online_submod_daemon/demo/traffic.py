"""Continuing traffic for a daemon that is already running, so that a dashboard has data."""

import asyncio
import itertools
import random
import time
import uuid
from collections import Counter
from collections.abc import Sequence

from rich.console import Console

from online_submod_daemon.client import Client, ClientError, Refused
from online_submod_daemon.demo import vectors
from online_submod_daemon.demo.events import (
    FEED,
    SETTINGS,
    VISITS_PER_SCHEDULE,
    Event,
    deliver,
    film_upsert,
    schedule_with_feedback,
    score_update,
)
from online_submod_daemon.demo.movielens import FilmVisit, Listing

PRIVATE_FEED = "films-private"

_PRIVACY = {"epsilon": 1.0, "delta": 1e-6, "window_s": 120, "epoch_s": 30}
_PRIVATE_FILMS = 100
_GUESTS = 2000
_EXPERIMENT: Event = {
    "scenarios": {"for-you": {}, "also-liked": {"taste": 1}},
    "experiment": {"name": "variety", "arms": {"usual": {}, "varied": {"diversity": 0.8}}},
}
_REPORT_EVERY_S = 10


class Traffic:
    """Sends rounds of events: a few selects, a schedule with its feedback, and a score update."""

    def __init__(self, console: Console, client: Client, films: Sequence[Listing]) -> None:
        self._console = console
        self._client = client
        self._films = films
        self._likes: Counter[str] = Counter()
        self._feeds = [FEED]
        self._random = random.Random(0)
        self._guests = itertools.cycle(range(_GUESTS))
        self._first_visits: dict[str, FilmVisit] = {}

    async def run(self, visits: Sequence[FilmVisit], rate: float, duration: float | None) -> None:
        """Send about `rate` events a second, going through the visits again when they run out."""
        await self._load()
        upcoming = itertools.cycle(visits)
        started = reported = time.monotonic()
        sent = 0
        while duration is None or time.monotonic() < started + duration:
            began = time.monotonic()
            events = self._round(list(itertools.islice(upcoming, VISITS_PER_SCHEDULE)))
            try:
                await deliver(self._client, events)
                sent += len(events)
            except ClientError as error:  # The traffic goes on while a daemon restarts.
                self._console.print(f"Still trying: {error}")
            if time.monotonic() > reported + _REPORT_EVERY_S:
                reported = time.monotonic()
                self._console.print(f"Sent {sent:,} events")
            await asyncio.sleep(began + len(events) / rate - time.monotonic())
        self._console.print(f"Sent {sent:,} events in all")

    async def _load(self) -> None:
        await deliver(self._client, [SETTINGS | _EXPERIMENT])
        names, genres = [film.name for film in self._films], [film.genres for film in self._films]
        upserts = [
            film_upsert(film) | {"vector": vector}
            for film, vector in zip(self._films, vectors.from_titles(names, genres), strict=True)
        ]
        await self._upsert(FEED, upserts)
        try:
            await self._client.configure(feed=PRIVATE_FEED, privacy=_PRIVACY)
        except Refused as error:
            self._console.print(f"Leaving out the private feed: {error}")
        else:
            self._feeds.append(PRIVATE_FEED)
            await self._upsert(PRIVATE_FEED, upserts[:_PRIVATE_FILMS])
        self._console.print(f"Loaded {len(self._films):,} films into {' and '.join(self._feeds)}")

    async def _upsert(self, feed: str, upserts: list[Event]) -> None:
        await deliver(self._client, (upsert | {"feed": feed} for upsert in upserts))

    def _round(self, visits: list[FilmVisit]) -> list[Event]:
        name = uuid.uuid4().hex
        liked = [id for visit in visits for id in visit.liked]
        like = [self._random.choice(liked)]
        requests: list[Event] = [
            {"diversity": self._random.uniform(0.3, 0.8), "like": like},
            {"objective": "coverage", "k": 5},
            {"session": name, "like": like},
            {"session": name},
            {"user": visits[0].user, "scenario": "for-you"},
            {"recent": like, "scenario": "also-liked"},
        ]
        events = [
            {"type": "select", "request_id": f"{name}-{number}", **request}
            for number, request in enumerate(requests)
        ]
        # Each pass over the visits forgets its users first. Otherwise they would like only items
        # that are already in their histories, and so hidden from them.
        events += [
            {"type": "forget", "user": visit.user}
            for visit in visits
            if self._first_visits.setdefault(visit.user, visit) is visit
        ]
        for feed in self._feeds:
            events += [event | {"feed": feed} for event in schedule_with_feedback(name, visits)]
        self._likes.update(liked)
        return [
            *events,
            *self._guest_feedback(visits),
            score_update(like[0], self._likes[like[0]]),
        ]

    def _guest_feedback(self, visits: list[FilmVisit]) -> list[Event]:
        """Feedback for the experiment, from guests who see the most liked films in either arm.

        The arms do not differ for them, so the interval of the lift should contain 0.
        """
        shown = [id for id, _ in self._likes.most_common(10)]
        return [
            {"type": "feedback", "scenario": "for-you", "user": f"guest-{next(self._guests)}"}
            | {"seen": shown, "clicked": [id for id in shown if id in visit.liked]}
            for visit in visits
        ]
