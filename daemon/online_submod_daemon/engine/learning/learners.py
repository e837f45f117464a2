"""Stores the learners in small records: one per job in the window, and one per item or topic.

A job therefore writes in proportion to its own size. Numbers are stored exactly, so a restored
learner goes on bit for bit as it would have. A record that needs nothing of version 2 is written
as version 1, so that a dump repeats the records that were opened.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated

import numpy as np
from msgspec import Meta

from online_submod.online import ClickLearner, OnlineGreedy
from online_submod.online.clicks import ClickTotals
from online_submod.online.evidence import Evidence, Key
from online_submod.online.forecast import Fit, Forecast
from online_submod.online.hedge import SlotExperts, SlotState
from online_submod.online.rules import EVERY_ARRIVAL, OWN_TERMS
from online_submod.online.window import NO_LEADER, WHOLE_LIST, PastJob, Showing, Window
from online_submod.request import Share
from online_submod_daemon.engine.learning import keys
from online_submod_daemon.engine.state.storage import (
    VERSION,
    Revised,
    Serial,
    Stored,
    decoder,
    encode,
)

_NUMBERS = np.dtype("<f8")


class StoredEvidence(Stored):
    """`values` is little-endian float64."""

    key: Serial | str
    stamp: Serial
    values: bytes


class StoredJob(Revised):
    """`unattainable` holds positions in `keys`. The fields after it are those of a `Showing`."""

    keys: list[Serial | str]
    weights: list[Share]
    share: Annotated[float, Meta(ge=0.5, le=1)]
    reward: Share
    unattainable: tuple[Serial, ...] = ()
    edition: Annotated[int, Meta(ge=OWN_TERMS, lt=2**62)] = 0
    arrivals: Annotated[int, Meta(ge=0, le=EVERY_ARRIVAL)] = EVERY_ARRIVAL
    size: Annotated[int, Meta(ge=WHOLE_LIST, lt=2**62)] = WHOLE_LIST
    leader: Annotated[float, Meta(ge=NO_LEADER, le=1)] = NO_LEADER

    def __post_init__(self) -> None:
        if len(self.keys) != len(self.weights):  # A kernel reads both without bounds checks.
            raise ValueError("a job needs one weight for each key")
        if any(position >= len(self.keys) for position in self.unattainable):
            raise ValueError("a job marks a key that it does not have")


class StoredGreedy(Revised):
    draws: Serial
    era: Serial
    fit: Fit
    state: SlotState
    edition: Serial = 0

    def __post_init__(self) -> None:
        if len(self.state.hedging) != len(self.state.earned):
            raise ValueError("the slots disagree in number")


class StoredClicks(Stored):
    draws: Serial
    totals: ClickTotals


_decode_evidence, _decode_job = decoder(StoredEvidence), decoder(StoredJob)
_decode_greedy, _decode_clicks = decoder(StoredGreedy), decoder(StoredClicks)


class EvidenceRecords:
    def __init__(self, kind: bytes, evidence: Evidence, records: Mapping[bytes, bytes]) -> None:
        self._kind, self._evidence = kind, evidence
        stored = [_decode_evidence(value) for key, value in records.items() if key[:1] == kind]
        places = evidence.claim([each.key for each in stored], 0)
        evidence.stamps[places] = [each.stamp for each in stored]
        values = np.frombuffer(b"".join(each.values for each in stored), _NUMBERS)
        evidence.values[places] = values.reshape(len(stored), evidence.values.shape[1])
        evidence.changed = set()

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        changed, self._evidence.changed = self._evidence.changed, set()
        return self._records(sorted(changed or (), key=repr))

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        return ((key, value) for key, value in self._records(self._evidence) if value)

    def _records(self, names: Iterable[Key]) -> Iterator[tuple[bytes, bytes | None]]:
        for name in names:
            value = None
            if held := self._evidence.get(name):
                values = held[1].astype(_NUMBERS, copy=False).tobytes()
                value = encode(StoredEvidence(VERSION, name, held[0], values))
            yield self._kind + encode(name), value


class LearnerRecords:
    """Resumes two fresh learners from `records`, and then follows their changes."""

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
        greedy, clicks = self._greedy, self._clicks
        fit, state = greedy.forecast.fit, greedy.experts.state
        fields = greedy.draws, greedy.era, fit, state
        stored = StoredGreedy(2, *fields, greedy.edition) if greedy.edition else (1, *fields)
        yield keys.GREEDY, encode(stored)
        yield keys.CLICKS, encode(StoredClicks(VERSION, clicks.draws, clicks.totals))

    def _jobs(self, first: int) -> Iterator[tuple[bytes, bytes]]:
        names = self._greedy.evidence.keys
        for number, job in enumerate(self._greedy.window.jobs(first), first):
            yield keys.numbered(keys.JOB, number), _encode_job(job, names)

    def _resume(self, records: Mapping[bytes, bytes]) -> None:
        clicks = _decode_clicks(records[keys.CLICKS])
        self._clicks.draws, self._clicks.totals = clicks.draws, clicks.totals
        greedy, stored = self._greedy, _decode_greedy(records[keys.GREEDY])
        greedy.draws, greedy.era = stored.draws, stored.era
        greedy.edition = self._clicks.edition = stored.edition  # They are configured together.
        greedy.forecast = Forecast(greedy.evidence, stored.fit)
        greedy.experts = SlotExperts(greedy.evidence, greedy.rules, stored.state)
        numbers = [keys.numbers_in(key)[0] for key in records if key[:1] == keys.JOB]
        greedy.window = Window(min(numbers, default=0))
        for _ in numbers:
            job = _decode_job(records[keys.numbered(keys.JOB, greedy.window.end)])
            places = greedy.evidence.claim(job.keys, 0)
            attainable = np.ones(len(places), np.bool_)
            attainable[list(job.unattainable)] = False
            showing = Showing(job.edition, job.arrivals, job.size, job.leader)
            greedy.window.append(
                PastJob(places, np.array(job.weights), job.share, job.reward, attainable, showing)
            )
        if not greedy.window.first <= greedy.forecast.jobs <= greedy.window.end:
            raise ValueError("the forecast and the window of jobs disagree")


def _encode_job(job: PastJob, names: list[Key]) -> bytes:
    named = [names[place] for place in job.places.tolist()]
    fields = named, job.weights.tolist(), job.share, job.reward
    unattainable = tuple(np.flatnonzero(~job.attainable).tolist())
    if job.showing == Showing() and not unattainable:
        return encode((1, *fields))
    return encode(StoredJob(2, *fields, unattainable, *job.showing))
