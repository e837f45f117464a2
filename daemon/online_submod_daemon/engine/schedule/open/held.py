"""The cached schedule that a busy feed shows again, instead of drawing one after every job.

At each draw, the learner says how much value the old list has lost against the new one. That sets
how long the new list may be held, so a feed whose tastes move within a few jobs keeps drawing.
"""

from collections.abc import Iterator, Mapping

import online_submod as osm
from online_submod.online import ClickLearner, OnlineGreedy, Schedule
from online_submod.request import Share
from online_submod_daemon.engine.schedule.open.keys import HELD
from online_submod_daemon.engine.state.storage import VERSION, Serial, Stored, decoder, encode

MAX_LOSS = 0.005  # The share of its value that a held list may be expected to lose.
_LEAST_VALUE = 0.1  # Under this, a list's forecast is mostly noise.
_HALF_LIFE_JOBS = 128
_MAX_BYTES = 256 << 10


class StoredHeld(Stored):
    """A schedule that was drawn for requests with this `k`, when the feed had learnt `jobs` jobs.

    `ageing` is a moving average of the share of its value that a list loses with each job.
    """

    k: Serial | None
    jobs: Serial
    schedule: Schedule
    ageing: Share


_decode = decoder(StoredHeld)


class Held:
    def __init__(self, catalog: osm.Catalog, records: Mapping[bytes, bytes]) -> None:
        self._catalog = catalog
        self._record = self._written = records.get(HELD)
        self._held = None if self._record is None else _decode(self._record)
        self._allowed_as_of: object = None

    def schedule(
        self, learner: OnlineGreedy | ClickLearner, k: int | None, jobs: int, stride: int
    ) -> Schedule:
        """The held list if it is still good, or a new draw. One serves `stride` jobs at most."""
        held = self._held
        age, ageing = (0, MAX_LOSS / 2) if held is None else (jobs - held.jobs, held.ageing)
        old = held.schedule if held is not None and held.k == k else None
        if old and age < stride and age * ageing < MAX_LOSS and self._is_allowed(old, learner):
            return old
        drawn = learner.schedule(k)
        if old and 0 < age <= _HALF_LIFE_JOBS:
            lost = 0.0 if drawn.ids == old.ids else max(drawn.value - learner.worth(old), 0.0)
            share = min(lost / max(drawn.value, _LEAST_VALUE), 1.0) / age
            ageing += (1 - 0.5 ** (age / _HALF_LIFE_JOBS)) * (share - ageing)
        self.clear()
        held = StoredHeld(VERSION, k, jobs, drawn, ageing)
        if len(record := encode(held)) <= _MAX_BYTES:
            self._held, self._record = held, record
        return drawn

    def clear(self) -> None:
        self._held = self._record = self._allowed_as_of = None

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        if self._written is not self._record:
            self._written = self._record
            yield HELD, self._record

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        if self._record is not None:
            yield HELD, self._record

    def _is_allowed(self, schedule: Schedule, learner: OnlineGreedy | ClickLearner) -> bool:
        """Whether the list still meets the rules. A yes is cached until the catalogue changes."""
        if self._allowed_as_of != (as_of := learner.rules.as_of(self._catalog)):
            if not learner.rules.still_allow(self._catalog.table, schedule):
                return False
            self._allowed_as_of = as_of
        return True
