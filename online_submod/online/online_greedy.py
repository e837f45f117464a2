"""Online greedy with full information: each job says what its visitor wanted, shown or not."""

import math
from collections.abc import Collection, Iterable, Iterator, Sized
from functools import partial
from random import Random

import numpy as np

from online_submod.catalog.catalog import Catalog
from online_submod.catalog.table import Id
from online_submod.errors import InputError
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.online.demand import Demand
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
from online_submod.online.window import MAX_WANTS, NO_LEADER, WHOLE_LIST, PastJob, Showing, Window

MAX_LIKED = 10_000
MAX_TOPICS = 500
_MAX_BLOCK = 32  # Jobs that may wait for the next draw before the forecast takes them in.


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
        """Rises when the slots change. Schedules of an earlier era no longer pay the experts."""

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
        """Take in one job, judged against the schedule that its visitor saw. Returns its reward.

        Ids that are neither live nor in `shown` are passed over.
        """
        job, items = Job.of(liked, topics), self.catalog.table
        self.check_size(job.liked, job.topics)
        live = [id for id in job.liked if id in items.row_of]
        departed = [
            i for i, id in enumerate(shown.ids) if id in job.liked and id not in items.row_of
        ]
        rows = items.rows_of(live)
        ids = live + [shown.ids[i] for i in departed]
        keys = [*items.arrivals[rows].tolist(), *(shown.arrivals[i] for i in departed), *job.topics]
        places = self.evidence.claim(keys, self.forecast.jobs, rows)
        weights = np.array([*(job.share * job.liked[id] for id in ids), *job.topics.values()])

        gains = job.gains(list(zip(shown.ids, shown.topics, strict=True)))
        if shown.era == self.era and shown.turns:
            offers = weights * _still_open(job, ids, shown)
            self.experts.pay(shown.turns, places, offers)
            self._withhold_repeats(job, shown, offers[:, len(ids) :])
            self.experts.earn(shown.turns, gains, self.jobs - shown.jobs_seen)
        self.evidence.touch(places)
        reward = min(math.fsum(gains), 1.0)
        attainable = np.ones(len(places), np.bool_)
        attainable[: len(rows)] = self._attainable(rows, shown)
        showing = self._showing(job, shown)
        self.window.append(PastJob(places, weights, job.share, reward, attainable, showing))
        waiting, _, sizes = self.window.since(self.forecast.jobs)
        if len(sizes) >= _MAX_BLOCK or len(waiting) > MAX_WANTS // 2:
            self._catch_up()
        if self._sweep_is_due():
            self.evidence.sweep(items, self.window.places)
        return reward

    @locked
    def regret(self) -> Regret:
        """Over the window of latest jobs, against rivals that obey the terms of what was shown."""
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
        for places, weights, share, reward, attainable, showing in self.window.jobs(first):
            keys = [self.evidence.keys[place] for place in places.tolist()]
            unattainable = tuple(np.flatnonzero(~attainable).tolist())
            yield SavedJob(keys, weights.tolist(), share, reward, unattainable, *showing)

    def resume(self, state: GreedyState, first: int, jobs: Iterable[SavedJob]) -> None:
        """Go on from another learner's state and jobs, once its evidence has been resumed."""
        self.draws, self.era, self.edition = state.draws, state.era, state.edition
        self.forecast = Forecast(self.evidence, state.fit)
        self.experts = SlotExperts(self.evidence, self.rules, state.slots)
        self.window = Window(first)
        for job in jobs:
            places = self.evidence.claim(job.keys, 0)
            attainable = np.ones(len(places), np.bool_)
            attainable[list(job.unattainable)] = False
            showing = Showing(job.edition, job.arrivals, job.size, job.leader)
            self.window.append(
                PastJob(places, np.array(job.weights), job.share, job.reward, attainable, showing)
            )
        if not first <= self.forecast.jobs <= self.window.end:
            raise ValueError("the forecast and the window of jobs disagree")

    def _draw(self, k: int | None, exclude: Collection[Id], random: Random) -> Schedule:
        items = self.catalog.table
        self._catch_up()
        self.experts.review(items)
        demand = partial(self._demand, self.forecast.rates())
        drawn = fill(items, demand, self.rules, random, k, exclude, self.experts)
        terms = self._terms(exclude)
        if len(drawn.ids) > longest_fixed_list(self.rules):
            terms = terms._replace(edition=OWN_TERMS)
        if terms.edition == OWN_TERMS or self._is_changeable():
            leader = fill(items, partial(self._demand, None), self.rules, random, k, exclude)
            terms = terms._replace(leader=list(zip(leader.ids, leader.topics, strict=True)))
        return drawn._replace(jobs_seen=self.jobs, era=self.era, terms=terms)

    def _is_changeable(self) -> bool:
        """Whether items leave or rules have just changed. Else a leader is not worth its draw."""
        editions = self.window.showings["edition"]
        outdated = (editions != self.edition) & (editions != OWN_TERMS)
        leaving = len(self.catalog) < self.catalog.next_arrival
        return leaving or self.rules.binding.max_age_s is not None or bool(outdated.any())

    def _attainable(self, rows: Ints, shown: Schedule) -> Mask:
        items = self.catalog.table
        return (items.arrivals[rows] < shown.terms.arrivals) & self.rules.admits(items, rows)

    def _showing(self, job: Job, shown: Schedule) -> Showing:
        edition, arrivals, leader = shown.terms
        by_count = self.rules.budget is None or shown.stop_reason == "k"
        size = len(shown.ids) if by_count else WHOLE_LIST
        worth = NO_LEADER if leader is None else min(math.fsum(job.gains(leader)), 1.0)
        return Showing(edition, arrivals, size, worth)

    def _withhold_repeats(self, job: Job, shown: Schedule, topic_offers: Floats) -> None:
        """A topic's pay reaches all its items. Take it back from those already in the prefix."""
        repeats = {}
        for position, topics in enumerate(shown.topics):
            if topics.keys().isdisjoint(job.topics):
                continue
            offers = (topic_offers * [-topics.get(name, 0.0) for name in job.topics]).sum(axis=1)
            offers[: position + 1] = 0
            if offers.any():
                repeats[shown.arrivals[position]] = offers
        if repeats:
            places = self.evidence.claim(repeats, self.forecast.jobs)
            self.experts.pay(shown.turns, places, np.column_stack(list(repeats.values())))
            self.evidence.touch(places)

    def _demand(self, rates: Floats | None) -> Demand:
        wants = self.window.wants(len(self.evidence.stamps))
        return Demand(self.catalog.table, self.evidence, wants, max(len(self.window), 1), rates)

    def _catch_up(self) -> None:
        if self.forecast.jobs < self.jobs:
            self.forecast.learn(*self.window.since(self.forecast.jobs))


def _still_open(job: Job, ids: list[Id], shown: Schedule) -> Floats:
    """After each prefix of `shown`, the share of its weight that each id and topic can gain."""
    missed = np.ones((len(shown.ids) + 1, len(ids) + len(job.topics)))
    column_of = {name: column for column, name in enumerate(job.topics, len(ids))}
    for after, (id, topics) in enumerate(zip(shown.ids, shown.topics, strict=True), 1):
        if id in job.liked:
            missed[after, : len(ids)] = 1 - job.liked[id]
            missed[after, ids.index(id)] = 0
        for name in topics.keys() & column_of.keys():
            missed[after, column_of[name]] = 1 - topics[name]
    return np.cumprod(missed, axis=0, out=missed)
