"""Continuing traffic for a daemon that is already running, so that a dashboard has data."""

import asyncio
import itertools
import random
import time
import uuid
from collections.abc import Sequence

from rich.console import Console

from online_submod_daemon.client import Client, ClientError, Refused
from online_submod_daemon.demo.events import (
    FEED,
    SETTINGS,
    VISITS_PER_SCHEDULE,
    Event,
    arrival,
    deliver,
    rating,
    showing,
)
from online_submod_daemon.demo.movielens import Film, Visit

PRIVATE_FEED = "films-private"

_PRIVACY = {"epsilon": 1.0, "delta": 1e-6, "window_s": 120, "epoch_s": 30}
_PRIVATE_FILMS = 100
_REPORT_EVERY_S = 10


class Traffic:
    """Each round is a few selects, an update, and a schedule with the visits that meet it."""

    def __init__(self, console: Console, client: Client, films: Sequence[Film]) -> None:
        self._console = console
        self._client = client
        self._films = films
        self._best = sorted(films, key=lambda film: -film.stars)[:_PRIVATE_FILMS]
        self._feeds = [FEED]
        self._random = random.Random(0)
        self._first_visits: dict[str, Visit] = {}

    async def run(self, visits: Sequence[Visit], rate: float, duration: float | None) -> None:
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
            except ClientError as error:  # Watching a daemon restart is part of the point.
                self._console.print(f"Still trying: {error}")
            if time.monotonic() > reported + _REPORT_EVERY_S:
                reported = time.monotonic()
                self._console.print(f"Sent {sent:,} events")
            await asyncio.sleep(began + len(events) / rate - time.monotonic())
        self._console.print(f"Sent {sent:,} events in all")

    async def _load(self) -> None:
        await deliver(self._client, [SETTINGS])
        await self._stock(FEED, self._films)
        try:
            await self._client.configure(feed=PRIVATE_FEED, privacy=_PRIVACY)
        except Refused as error:
            self._console.print(f"Leaving out the private feed: {error}")
        else:
            self._feeds.append(PRIVATE_FEED)
            await self._stock(PRIVATE_FEED, self._best)
        self._console.print(f"Loaded {len(self._films):,} films into {' and '.join(self._feeds)}")

    async def _stock(self, feed: str, films: Sequence[Film]) -> None:
        upserts = (rating(film) | arrival(film) | {"feed": feed} for film in films)
        await deliver(self._client, upserts)

    def _round(self, visits: list[Visit]) -> list[Event]:
        name = uuid.uuid4().hex
        like = [self._random.choice(self._best).id]
        requests: list[Event] = [
            {"diversity": self._random.uniform(0.3, 0.8), "like": like},
            {"objective": "coverage", "k": 5},
            {"session": name, "like": like},
            {"session": name},
            {"user": visits[0].user},
        ]
        events = [
            {"type": "select", "request_id": f"{name}-{number}", **request}
            for number, request in enumerate(requests)
        ]
        events.append(rating(self._random.choice(self._films)))
        # Users start afresh each time round, or they would like only what they have already had.
        events += [
            {"type": "forget", "user": visit.user}
            for visit in visits
            if self._first_visits.setdefault(visit.user, visit) is visit
        ]
        for feed in self._feeds:
            events += [event | {"feed": feed} for event in showing(name, visits)]
        return events
