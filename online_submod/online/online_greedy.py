"""Online greedy with full information: each job says what its visitor wanted, shown or not."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sized
from functools import partial
from itertools import compress, count
from random import Random

import numpy as np

from online_submod.catalog.catalog import Catalog
from online_submod.errors import InputError
from online_submod.kernels.arrays import Floats
from online_submod.online.demand import Demand
from online_submod.online.evidence import Key
from online_submod.online.forecast import WIDTH, Forecast
from online_submod.online.hedge import SlotExperts
from online_submod.online.hindsight import hindsight, longest_fixed_list
from online_submod.online.jobs import Job, Wants
from online_submod.online.learner import Learner, locked
from online_submod.online.regret import Regret
from online_submod.online.rules import Rules
from online_submod.online.schedule import OWN_TERMS, Schedule
from online_submod.online.slots import fill
from online_submod.online.state import GreedyState, SavedJob
from online_submod.online.window import MAX_WANTS, NO_LEADER, WHOLE_LIST, Window
from online_submod.store.table import Id

MAX_LIKED = 10_000
MAX_TOPICS = 500
_MAX_BLOCK = 32  # The forecast learns at the next draw, or once this many jobs wait.


class OnlineGreedy(Learner):
    """Learns one list for everybody, so as to satisfy as many visitors as it can.

    Slots follow a forecast that tunes its own forgetting, and fall back on Hedge whenever their
    regret grows (Streeter and Golovin, 2008).

    >>> catalog = Catalog()
    >>> for film in ["alien", "aliens", "amelie", "heat"]:
    ...     is_new = catalog.upsert(film)
    >>> learner = OnlineGreedy(catalog, Rules(slots=2))
    >>> for liked in [["alien", "aliens"], ["alien", "aliens"], ["amelie"]] * 100:
    ...     reward = learner.learn(learner.schedule(), liked=liked)
    >>> learner.schedule().ids
    ['alien', 'amelie']
    >>> learner.regret().hindsight
    1.0
    """

    def __init__(self, catalog: Catalog, rules: Rules | None = None, seed: int | str = 0) -> None:
        rules = rules or Rules()
        super().__init__(catalog, rules, seed, WIDTH + rules.turns)
        self.window = Window()
        self.forecast = Forecast(self.evidence)
        self.experts = SlotExperts(self.evidence, rules)
        self.era = 0
        """Rises when the slots change in number or size. Older schedules then pay no experts."""
        self._waiting = 0  # The number of wants in the jobs that the forecast has yet to learn.

    @property
    def jobs(self) -> int:
        return self.window.end

    @staticmethod
    def check_size(liked: Sized, topics: Sized) -> None:
        """Raise `InputError` if `learn` would refuse a job for its size."""
        if len(liked) > MAX_LIKED or len(topics) > MAX_TOPICS:
            raise InputError(
                "limit_exceeded",
                f"a job may name {MAX_LIKED:,} items and {MAX_TOPICS} topics at most",
            )

    def configure(self, rules: Rules) -> None:
        before = self.rules
        super().configure(rules)
        if (rules.turns, rules.budget) != (before.turns, before.budget):
            self.evidence.reshape(WIDTH, WIDTH + rules.turns)
            self.experts = SlotExperts(self.evidence, rules)
            self.era += 1
            self._latest = None

    @locked
    def learn(
        self, shown: Schedule, liked: Wants | None = None, topics: Wants | None = None
    ) -> float:
        """Learn from one job, judged against the schedule that its visitor saw. Returns its reward.

        Ids that are neither live nor in `shown` are ignored.
        """
        job, window = Job.of(liked, topics), self.window
        self.check_size(job.liked, job.topics)
        # A job that wants no topics and likes nothing shown has no gains to compute.
        can_gain = bool(job.topics) or not job.liked.keys().isdisjoint(shown.ids)
        ids, indexes, weights, attainable = self._wants(job, shown, can_gain)
        gains = job.gains(zip(shown.ids, shown.topics, strict=True)) if can_gain else []
        if shown.era == self.era and shown.turns:
            offers = np.array(weights, ndmin=2)
            if can_gain:
                offers = offers * _still_open(job, ids, shown)
            self.experts.pay(shown.turns, np.array(indexes, np.int64), offers)
            if job.topics:
                self._withhold_repeats(job, shown, offers[:, len(ids) :])
            self.experts.earn(shown.turns, gains, window.end - shown.jobs_seen)
        self.evidence.touch(indexes)
        reward = min(math.fsum(gains), 1.0)
        window.append(
            indexes, weights, attainable, (job.share, reward, *self._facts_of_list(job, shown))
        )
        self._waiting += len(indexes)
        if window.end - self.forecast.jobs >= _MAX_BLOCK or self._waiting > MAX_WANTS // 2:
            self._catch_up()
        if self._sweep_is_due():
            self.evidence.sweep(self.catalog.table, window.indexes)
        return reward

    @locked
    def regret(self) -> Regret:
        """Regret over the window of latest jobs, against the rivals of `hindsight.py`."""
        if not len(self.window):
            return Regret(0, 0.0, 0.0)
        best = hindsight(self.catalog.table, self.evidence, self.window, self.rules, self.edition)
        return Regret(len(self.window), float(self.window.rewards.mean()), best)

    @property
    def state(self) -> GreedyState:
        fit, slots = self.forecast.fit, self.experts.state
        return GreedyState(self.draws, self.era, fit, slots, self.edition)

    def saved_jobs(self, first: int) -> Iterator[SavedJob]:
        """The window's jobs, from number `first` on."""
        window, start = self.window, 0
        indexes, amounts, sizes = window.since(first)
        keys, weights = (
            list(map(self.evidence.keys.__getitem__, indexes.tolist())),
            amounts.tolist(),
        )
        missed = (~window.attainable[len(window.indexes) - len(indexes) :]).tolist()
        any_missed = any(missed)
        for size, facts in zip(
            sizes.tolist(), window.facts[first - window.first :].tolist(), strict=True
        ):
            span = slice(start, start := start + size)
            unattainable = tuple(compress(count(), missed[span])) if any_missed else ()
            yield SavedJob(keys[span], weights[span], facts[0], facts[1], unattainable, *facts[2:])

    def resume(self, state: GreedyState, first: int, jobs: Iterable[SavedJob]) -> None:
        """Continue from another learner's state and jobs. Call `evidence.resume` first."""
        self.draws, self.era, self.edition = state.draws, state.era, state.edition
        self.forecast = Forecast(self.evidence, state.fit)
        self.experts = SlotExperts(self.evidence, self.rules, state.slots)
        self.window = Window(first)
        for job in jobs:
            indexes, missed = self.evidence.claim(job.keys, 0).tolist(), set(job.unattainable)
            attainable = [want not in missed for want in range(len(indexes))]
            facts = job.share, job.reward, job.edition, job.arrivals, job.size, job.leader
            self.window.append(indexes, job.weights, attainable, facts)
        if not first <= self.forecast.jobs <= self.window.end:
            raise ValueError("the forecast and the window of jobs disagree")
        self._waiting = len(self.window.since(self.forecast.jobs)[0])

    def _objective(self) -> Callable[[], Demand]:
        self._catch_up()
        return partial(self._demand, self.forecast.rates())

    def _draw(self, k: int | None, exclude: Collection[Id], random: Random) -> Schedule:
        items, demand = self.catalog.table, self._objective()
        self.experts.review(items)
        drawn = fill(items, demand, self.rules, random, k, exclude, self.experts)
        terms = self._terms(exclude)
        if len(drawn.ids) > longest_fixed_list(self.rules):
            terms = terms._replace(edition=OWN_TERMS)
        if terms.edition == OWN_TERMS or self._needs_leader():
            leader = fill(items, partial(self._demand, None), self.rules, random, k, exclude)
            terms = terms._replace(leader=list(zip(leader.ids, leader.topics, strict=True)))
        return drawn._replace(jobs_seen=self.jobs, era=self.era, terms=terms)

    def _needs_leader(self) -> bool:
        """Whether the fixed list may be no fair rival, as items leave or the rules just changed.

        Otherwise a leader is not worth the time of a second draw.
        """
        editions = self.window.facts["edition"]
        outdated = (editions != self.edition) & (editions != OWN_TERMS)
        leaving = len(self.catalog) < self.catalog.next_arrival
        return leaving or self.rules.binding.max_age_s is not None or bool(outdated.any())

    def _wants(
        self, job: Job, shown: Schedule, can_gain: bool
    ) -> tuple[list[Id], list[int], list[float], list[bool]]:
        """The liked ids that count, then each want's evidence index, weight and attainability.

        The wants are those ids, followed by the job's topics.
        """
        items, evidence, stamp = self.catalog.table, self.evidence, self.forecast.jobs
        row_of, ids, indexes, weights, attainable = items.row_of, [], [], [], []
        for id, chance in job.liked.items():
            if (row := row_of.get(id)) is not None:
                ids.append(id)
                indexes.append(evidence.claim_item(arrival := items.arrivals.item(row), stamp, row))
                weights.append(job.share * chance)
                attainable.append(arrival < shown.terms.arrivals)
        if self.rules.has_conditions:
            admitted = self.rules.admits(items, items.rows_of(ids))
            attainable = np.logical_and(admitted, attainable).tolist()
        if can_gain and (job.topics or len(ids) < len(job.liked)):
            others: dict[Key, float] = {}
            for id, arrival in zip(shown.ids, shown.arrivals, strict=True):
                if id in job.liked and id not in row_of:
                    ids.append(id)
                    others[arrival] = job.share * job.liked[id]
            others.update(job.topics.items())
            indexes += evidence.claim(others, stamp).tolist()
            weights += others.values()
            attainable += [True] * len(others)
        return ids, indexes, weights, attainable

    def _facts_of_list(self, job: Job, shown: Schedule) -> tuple[int, int, int, float]:
        """The last four of a job's `Facts`, which describe the list that it saw."""
        edition, arrivals, leader = shown.terms
        by_count = self.rules.budget is None or shown.stop_reason == "k"
        size = len(shown.ids) if by_count else WHOLE_LIST
        worth = NO_LEADER if leader is None else min(math.fsum(job.gains(leader)), 1.0)
        return edition, arrivals, size, worth

    def _withhold_repeats(self, job: Job, shown: Schedule, topic_offers: Floats) -> None:
        """Cancel the pay that shown items would get through their topics in later slots.

        A topic's pay reaches all items with that topic, but an item gains nothing by being shown
        twice.
        """
        repeats = {}
        for position, topics in enumerate(shown.topics):
            if topics.keys().isdisjoint(job.topics):
                continue
            offers = (topic_offers * [-topics.get(name, 0.0) for name in job.topics]).sum(axis=1)
            offers[: position + 1] = 0
            if offers.any():
                repeats[shown.arrivals[position]] = offers
        if repeats:
            indexes = self.evidence.claim(repeats, self.forecast.jobs)
            self.experts.pay(shown.turns, indexes, np.column_stack(list(repeats.values())))
            self.evidence.touch(indexes.tolist())

    def _demand(self, rates: Floats | None) -> Demand:
        wants = self.window.wants(len(self.evidence.stamps))
        return Demand(self.catalog.table, self.evidence, wants, max(len(self.window), 1), rates)

    def _catch_up(self) -> None:
        """Let the forecast learn from the jobs that wait for it."""
        if self.forecast.jobs < self.jobs:
            self.forecast.learn(*self.window.since(self.forecast.jobs))
            self._waiting = 0


def _still_open(job: Job, ids: list[Id], shown: Schedule) -> Floats:
    """For each prefix of `shown`, the share of its weight that each id and topic can still gain."""
    missed = np.empty((len(shown.ids) + 1, len(ids) + len(job.topics)))
    missed.fill(1)
    column_of = {name: column for column, name in enumerate(job.topics, len(ids))}
    for after, (id, topics) in enumerate(zip(shown.ids, shown.topics, strict=True), 1):
        if id in job.liked:
            missed[after, : len(ids)] = 1 - job.liked[id]
            missed[after, ids.index(id)] = 0
        for name in topics.keys() & column_of.keys() if column_of else ():
            missed[after, column_of[name]] = 1 - topics[name]
    return np.multiply.accumulate(missed, out=missed)
