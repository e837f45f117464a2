"""The schedule that a busy feed shows again, in place of drawing one after every job."""

from collections.abc import Iterator, Mapping

import online_submod as osm
from online_submod.online import Rules, Schedule
from online_submod_daemon.engine.learning.keys import HELD
from online_submod_daemon.engine.state.storage import VERSION, Serial, Stored, decoder, encode

_MAX_BYTES = 256 << 10


class StoredHeld(Stored):
    """It was drawn for requests with this `k`, when the feed had had that many `jobs`."""

    k: Serial | None
    jobs: Serial
    schedule: Schedule


_decode = decoder(StoredHeld)


class Held:
    def __init__(self, catalog: osm.Catalog, records: Mapping[bytes, bytes]) -> None:
        self._catalog = catalog
        self._record = self._written = records.get(HELD)
        self._held = None if self._record is None else _decode(self._record)
        self._allowed_as_of: object = None

    def get(self, k: int | None, after: int, rules: Rules) -> Schedule | None:
        """The held list, if it was drawn for `k` after that many jobs and may still be shown."""
        held = self._held
        if held is None or held.k != k or held.jobs <= after:
            return None
        if self._allowed_as_of != (as_of := rules.as_of(self._catalog)):
            if not rules.still_allow(self._catalog.table, held.schedule):
                return None
            self._allowed_as_of = as_of
        return held.schedule

    def put(self, k: int | None, jobs: int, schedule: Schedule) -> None:
        self.clear()
        held = StoredHeld(VERSION, k, jobs, schedule)
        if len(record := encode(held)) <= _MAX_BYTES:
            self._held, self._record = held, record

    def clear(self) -> None:
        self._held = self._record = self._allowed_as_of = None

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        if self._written is not self._record:
            self._written = self._record
            yield HELD, self._record

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        if self._record is not None:
            yield HELD, self._record
