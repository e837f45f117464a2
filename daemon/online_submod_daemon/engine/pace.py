"""A feed's rate of feedback, by which a busy feed does its costly learning work less often."""

from collections.abc import Iterator

from online_submod_daemon.engine.state.storage import (
    VERSION,
    Seconds,
    Serial,
    Stored,
    decoder,
    encode,
)

PER_SECOND = 32
MAX_STRIDE = 32


class StoredPace(Stored):
    """`visits` counts those in the second from `start` on, and `earlier` the second before."""

    start: Seconds = 0.0
    visits: Serial = 0
    earlier: Serial = 0


_decode = decoder(StoredPace)


class Pace:
    """Counts visits by the feed's clock, so that a replay sees the same rate as the live run."""

    def __init__(self) -> None:
        self._stored = StoredPace(VERSION)
        self._changed = False

    @property
    def is_empty(self) -> bool:
        return not self._stored.visits

    def per_second(self, now: float) -> int:
        """The recent rate. A second that is busy already is extrapolated before it has ended."""
        stored = self._stored
        rate, age = stored.visits, now - stored.start
        if age < 1:
            if age and rate >= 2 * PER_SECOND:
                rate = int(min(rate / age, PER_SECOND * MAX_STRIDE))
            rate = max(rate, stored.earlier)
        return rate if age < 2 else 0

    def stride(self, now: float) -> int:
        """The n for which every n-th visit comes about `PER_SECOND` times a second."""
        return min(max(self.per_second(now) // PER_SECOND, 1), MAX_STRIDE)

    def count(self, now: float) -> None:
        """Count a visit, unless the clock is still at 0: events without times have no rate."""
        stored = self._stored
        if (age := now - stored.start) >= 1:
            stored.earlier = stored.visits if age < 2 else 0
            stored.start, stored.visits = float(now), 0
        if now:
            stored.visits += 1
            self._changed = True

    def changes(self) -> Iterator[tuple[bytes, bytes]]:
        if self._changed:
            self._changed = False
            yield from self.dump()

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        if not self.is_empty:
            yield b"", encode(self._stored)

    def load(self, value: bytes | None) -> None:
        self._stored = StoredPace(VERSION) if value is None else _decode(value)
