"""The events of a live feed: requests and feedback on a catalogue of real vectors.

Users are simulated. Each likes items near one of a few hundred tastes, and items that are popular
with everybody, both by Zipf's law.
"""

from functools import cache

import msgspec
import numpy as np

from benchmarks.kafka.rig import K, upserts
from benchmarks.support import wordnet

ITEMS, USERS, TASTES = 64_000, 5_000, 200
HISTORY = 20_000
"""The visits that a personal feed has had before it is measured: eight likes for each user."""
PERSONAL = b'{"type":"configure","personal":{}}'
_NEAR = 500


class Events:
    """Each call gives new events. The `request_id` of a request is its position in that call."""

    def __init__(self) -> None:
        self._vectors = vectors = wordnet.vectors(ITEMS)
        self._random = np.random.default_rng(0)
        self._near = np.argsort(-vectors[:TASTES] @ vectors.T, axis=1)[:, :_NEAR]

    def catalogue(self) -> list[bytes]:
        return list(upserts(self._vectors, range(ITEMS)))

    def bare_catalogue(self) -> list[bytes]:
        return _encoded({"type": "upsert", "id": f"item-{item}"} for item in range(ITEMS))

    def feedback(self, count: int) -> list[bytes]:
        return _encoded({"type": "feedback"} | visit for visit in self._visits(count))

    def schedule_visits(self, count: int) -> list[bytes]:
        return _encoded(
            event
            for number, visit in enumerate(self._visits(count))
            for event in (
                {"type": "schedule", "request_id": str(number)},
                {"type": "feedback", "request_id": str(number)} | visit,
            )
        )

    def personal_visits(self, count: int) -> list[bytes]:
        return _encoded(
            event
            for number, visit in enumerate(self._visits(count))
            for event in (
                {"type": "select", "request_id": str(number), "k": K, "user": visit["user"]},
                {"type": "feedback"} | self._with_seen(visit),
            )
        )

    def personal_feedback(self, count: int) -> list[bytes]:
        return self.personal_visits(count)[1::2]

    def same_selects(self, count: int) -> list[bytes]:
        return _encoded({"type": "select", "request_id": str(n), "k": K} for n in range(count))

    def amid_upserts(self, requests: list[bytes]) -> list[bytes]:
        """A new vector for some item before each request."""
        vectors = wordnet.queries(len(requests), seed=int(self._random.integers(1 << 30)))
        changes = upserts(vectors, self._random.integers(ITEMS, size=len(requests)))
        return [event for pair in zip(changes, requests, strict=True) for event in pair]

    def _visits(self, count: int) -> list[dict]:
        users = self._random.integers(USERS, size=count)
        own, popular = (
            self._near[users % TASTES, self._zipf(_NEAR, count)],
            self._zipf(ITEMS, count),
        )
        return [
            {"user": f"user-{user}", "liked": [f"item-{first}", f"item-{second}"]}
            for user, first, second in zip(users, own, popular, strict=True)
        ]

    def _with_seen(self, visit: dict) -> dict:
        """It was shown ten items: the two that it liked, and popular ones."""
        others = [f"item-{item}" for item in self._zipf(ITEMS, 8)]
        return visit | {"seen": [*visit["liked"], *others]}

    def _zipf(self, size: int, count: int) -> np.ndarray:
        shares = _zipf_shares(size)
        return np.searchsorted(shares, self._random.random(count) * shares[-1])


@cache
def _zipf_shares(size: int) -> np.ndarray:
    return np.cumsum(1 / np.arange(1, size + 1))


def _encoded(events) -> list[bytes]:
    return list(map(msgspec.json.encode, events))
