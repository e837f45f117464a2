"""The learners as small records: one per job in the window, and one per item or topic.

A job therefore writes in proportion to its own size. Numbers are stored exactly, so a restored
learner continues bit for bit as it would have. A record that needs nothing of version 2 is written
as version 1, so that a dump repeats the records that were loaded.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
from msgspec import convert
from msgspec.structs import astuple

from online_submod.online import (
    ClickLearner,
    ClickTotals,
    Evidence,
    GreedyState,
    OnlineGreedy,
    SavedJob,
)
from online_submod_daemon.engine.schedule.open import keys
from online_submod_daemon.engine.state.storage import (
    VERSION,
    Revised,
    Serial,
    Stored,
    decoder,
    encode,
)

_NUMBERS = np.dtype("<f8")
_UNREVISED = astuple(SavedJob([], [], 1.0, 0.0))[4:]
_State = TypeVar("_State")


class StoredEvidence(Stored):
    """`values` is little-endian float64."""

    key: Serial | str
    stamp: Serial
    values: bytes


class StoredClicks(Stored):
    draws: Serial
    totals: ClickTotals


_decode_evidence, _decode_clicks = decoder(StoredEvidence), decoder(StoredClicks)
_check_version, _decode_fields = decoder(Revised), decoder(list[Any])


class EvidenceRecords:
    def __init__(self, kind: bytes, evidence: Evidence, records: Mapping[bytes, bytes]) -> None:
        self._kind, self._evidence = kind, evidence
        stored = [_decode_evidence(value) for key, value in records.items() if key[:1] == kind]
        values = np.frombuffer(b"".join(each.values for each in stored), _NUMBERS)
        evidence.resume([each.key for each in stored], [each.stamp for each in stored], values)

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        return self._records(self._evidence.take_changed())

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        return ((key, value) for key, value in self._records(self._evidence) if value)

    def _records(self, names: Iterable[int | str]) -> Iterator[tuple[bytes, bytes | None]]:
        held, gone, stamps, values = self._evidence.saved(names)
        kind, width = self._kind, values.shape[1] * _NUMBERS.itemsize
        data = values.astype(_NUMBERS, copy=False).tobytes()
        for name, stamp, at in zip(held, stamps, range(0, len(data), width), strict=True):
            stored = StoredEvidence(VERSION, name, stamp, data[at : at + width])
            yield kind + encode(name), encode(stored)
        for name in gone:
            yield kind + encode(name), None


class LearnerRecords:
    """Resumes two fresh learners from `records`, and then tracks their changes."""

    def __init__(
        self, greedy: OnlineGreedy, clicks: ClickLearner, records: Mapping[bytes, bytes]
    ) -> None:
        self._greedy, self._clicks = greedy, clicks
        self._evidence = (
            EvidenceRecords(keys.GREEDY_EVIDENCE, greedy.evidence, records),
            EvidenceRecords(keys.CLICK_EVIDENCE, clicks.evidence, records),
        )
        self._written = {key: records[key] for key in (keys.GREEDY, keys.CLICKS) if records}
        if records:
            self._resume(records)
        self._stored_jobs = range(greedy.window.first, greedy.window.end)

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        for key, value in self._totals():
            if self._written.get(key) != value:
                self._written[key] = value
                yield key, value
        window, stored = self._greedy.window, self._stored_jobs
        self._stored_jobs = range(window.first, window.end)
        for number in range(stored.start, min(window.first, stored.stop)):
            yield keys.numbered(keys.JOB, number), None
        yield from self._jobs(max(window.first, stored.stop))
        for evidence in self._evidence:
            yield from evidence.changes()

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        yield from self._totals()
        yield from self._jobs(self._greedy.window.first)
        for evidence in self._evidence:
            yield from evidence.dump()

    def _totals(self) -> Iterator[tuple[bytes, bytes]]:
        state, clicks = self._greedy.state, self._clicks
        fields = astuple(state)
        yield keys.GREEDY, encode((2, *fields) if state.edition else (1, *fields[:4]))
        yield keys.CLICKS, encode(StoredClicks(VERSION, clicks.draws, clicks.totals))

    def _jobs(self, first: int) -> Iterator[tuple[bytes, bytes]]:
        for number, job in enumerate(self._greedy.saved_jobs(first), first):
            fields = astuple(job)
            value = encode((1, *fields[:4]) if fields[4:] == _UNREVISED else (2, *fields))
            yield keys.numbered(keys.JOB, number), value

    def _resume(self, records: Mapping[bytes, bytes]) -> None:
        state = _decode(records[keys.GREEDY], GreedyState)
        numbers = [keys.numbers_in(key)[0] for key in records if key[:1] == keys.JOB]
        first = min(numbers, default=0)
        held = (records[keys.numbered(keys.JOB, n)] for n in range(first, first + len(numbers)))
        self._greedy.resume(state, first, (_decode(value, SavedJob) for value in held))
        clicks = _decode_clicks(records[keys.CLICKS])
        self._clicks.draws, self._clicks.totals = clicks.draws, clicks.totals
        self._clicks.edition = state.edition  # They are configured together.


def _decode(value: bytes, kind: type[_State]) -> _State:
    """Decode a record that holds its version, and then the fields of a struct of the library."""
    _check_version(value)
    return convert(_decode_fields(value)[1:], kind)
