"""A cascade bandit, for feeds that learn only what was clicked.

A visitor reads down the list. The first click satisfies them, and says that the items above it
did not. So an item's click rate, where nothing above it was clicked, is its marginal gain. Each
item has a Gamma posterior of that rate, whose prior comes from its topics, and the list is
greedy for an upper bound on it (Kveton et al., 2015). As in a linear submodular bandit (Yue and
Guestrin, 2011), an item counts for less once the list covers its topics.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import partial
from random import Random

import numpy as np

from online_submod.catalog.catalog import Catalog
from online_submod.inputs import checks
from online_submod.kernels.arrays import Floats, Ints
from online_submod.online.demand import TopicDemand
from online_submod.online.evidence import HALF_LIVES, Key, decay
from online_submod.online.learner import Learner, locked
from online_submod.online.regret import Regret
from online_submod.online.rules import Rules
from online_submod.online.schedule import Schedule
from online_submod.online.slots import fill
from online_submod.online.window import MAX_JOBS
from online_submod.store.table import Id, Table

_WIDTH = len(HALF_LIVES)  # The evidence holds clicks at each half-life, then views.
_SHORTEST = 2  # No rate can be told from fewer than some hundreds of visits.
_PRIOR_CLICKS = 1.0
_TOPIC_PRIOR_CLICKS = 10.0
_OPTIMISM = 1.5  # In standard deviations.
_TOPIC_OPTIMISM = 1.0
_MAX_CELLS = 1 << 22
_KEPT = 0.5 ** (1 / 5000)

_Numbers = Floats | float


@dataclass
class ClickTotals:
    """All that the learner holds apart from its evidence. Sums forget slowly."""

    jobs: int = 0
    recent: bytes = b""
    """A bit for each of the latest jobs, set if it had a click."""
    clicks: float = 0.0
    views: float = 0.0
    lost: float = 0.0
    at_risk: float = 0.0
    errors: list[float] = field(default_factory=lambda: [0.0] * _WIDTH)

    @property
    def rate(self) -> float:
        """The click rate of an item about which nothing is known."""
        return (self.clicks + 1) / (self.views + 20)

    @property
    def redundancy(self) -> float:
        """The share of its clicks that an item loses when its topics are already covered."""
        return min(max((self.lost + 30) / (self.at_risk + 100), 0.0), 0.95)

    @property
    def half_life(self) -> int:
        """The index of the half-life that has predicted best; the longest among equals."""
        return min(range(_WIDTH - 1, _SHORTEST - 1, -1), key=self.errors.__getitem__)


class ClickLearner(Learner):
    """Learns one list for everybody from clicks. Report visits without a click too.

    >>> catalog = Catalog()
    >>> for story in range(20):
    ...     is_new = catalog.upsert(story)
    >>> learner = ClickLearner(catalog, Rules(slots=2))
    >>> for visit in range(1000):
    ...     reward = learner.learn(learner.schedule(), clicked=[7 if visit % 3 else 12])
    >>> sorted(learner.schedule().ids)
    [7, 12]
    """

    def __init__(self, catalog: Catalog, rules: Rules | None = None, seed: int | str = 0) -> None:
        super().__init__(catalog, rules or Rules(), seed, 2 * _WIDTH)
        self.totals = ClickTotals()

    @property
    def jobs(self) -> int:
        return self.totals.jobs

    @locked
    def learn(self, shown: Schedule, clicked: Iterable[Id] = ()) -> float:
        """Take in one visit to `shown`. Returns 1 if it had a click on an item there, else 0."""
        chosen, totals = set(checks.several(clicked)), self.totals
        first = next((i for i, id in enumerate(shown.ids) if id in chosen), None)
        read = len(shown.ids) if first is None else first + 1
        if counted := _affordable(shown.topics[:read]):
            self._observe(shown, counted, first is not None and counted == read)
        bits = int.from_bytes(totals.recent) << 1 | (first is not None)
        totals.recent = (bits % (1 << MAX_JOBS)).to_bytes(MAX_JOBS // 8)
        totals.jobs += 1
        if self._sweep_is_due():
            self.evidence.sweep(self.catalog.table, np.zeros(0, np.int64))
        return float(first is not None)

    def regret(self) -> Regret:
        """Only the reward: clicks do not say what another list would have earned."""
        jobs = min(self.jobs, MAX_JOBS)
        return Regret(jobs, int.from_bytes(self.totals.recent).bit_count() / max(jobs, 1))

    def _observe(self, shown: Schedule, read: int, click: bool) -> None:
        """The first `read` items were read, and the last of them was clicked or none was."""
        evidence, totals, topics = self.evidence, self.totals, shown.topics[:read]
        names = sorted(set().union(*topics))
        keys: list[Key] = [*shown.arrivals[:read], *names]
        rows = [self.catalog.table.row_of.get(id, 0) for id in shown.ids[:read]]
        places = evidence.claim(keys, self.jobs, rows)
        counts = evidence.values[places].reshape(-1, 2, _WIDTH)
        counts *= decay(self.jobs - evidence.stamps[places])[:, None]

        cover = np.array([[each.get(name, 0.0) for name in names] for each in topics])
        covered = 1 - np.cumprod(np.vstack([np.ones(len(names)), 1 - cover[:-1]]), axis=0)
        mix = cover / np.maximum(cover.sum(axis=1, keepdims=True), 1e-100)
        repeated = (mix * covered).sum(axis=1)
        views = 1 - totals.redundancy * repeated
        clicks = np.zeros(read)
        clicks[-1] = click

        best = totals.half_life
        by_topic = _mean(
            counts[read:, 0, best], counts[read:, 1, best], totals.rate, _TOPIC_PRIOR_CLICKS
        )
        prior = totals.rate + (mix * (by_topic - totals.rate)).sum(axis=1)
        rates = _mean(counts[:read, 0], counts[:read, 1], prior[:, None], _PRIOR_CLICKS)
        errors = ((rates * views[:, None] - clicks[:, None]) ** 2).sum(axis=0)
        # Priors are for items that are little known, so the proven ones must not set them.
        newness = 1 / (1 + prior * counts[:read, 1, best] / _PRIOR_CLICKS)
        totals.errors = (_KEPT * np.array(totals.errors) + errors).tolist()
        totals.clicks = _KEPT * totals.clicks + float((newness * clicks).sum())
        totals.views = _KEPT * totals.views + float((newness * views).sum())
        totals.lost = _KEPT * totals.lost + float((repeated * (rates[:, best] - clicks)).sum())
        totals.at_risk = _KEPT * totals.at_risk + float((repeated**2 * rates[:, best]).sum())

        seen = np.column_stack([clicks, views])
        counts[:read] += seen[:, :, None]
        counts[read:] += np.einsum("i,it,ic->tc", newness, mix, seen)[:, :, None]
        evidence.values[places], evidence.stamps[places] = counts.reshape(len(keys), -1), self.jobs
        evidence.touch(places.tolist())

    def _draw(self, k: int | None, exclude: Collection[Id], random: Random) -> Schedule:
        drawn = fill(self.catalog.table, self._objective(), self.rules, random, k, exclude)
        return drawn._replace(terms=self._terms(exclude))

    def _objective(self) -> Callable[[], TopicDemand]:
        items, totals = self.catalog.table, self.totals
        topics = self.evidence.topics
        clicks, views = self._counts(np.array([*topics.values()], np.int64))
        by_topic = _bound(clicks, views, totals.rate, _TOPIC_PRIOR_CLICKS, _TOPIC_OPTIMISM)
        unknown = _bound(0.0, 0.0, totals.rate, _TOPIC_PRIOR_CLICKS, _TOPIC_OPTIMISM)
        lifts = dict(zip(topics, (by_topic - unknown).tolist(), strict=True))
        vocabulary, every = items.topics.vocabulary, np.arange(items.rows)
        mass = items.topics.dot(every, np.ones(len(vocabulary.names)))
        inverse_mass = (mass > 1e-100) / np.maximum(mass, 1e-100)
        prior = unknown + items.topics.dot(every, vocabulary.table(lifts)) * inverse_mass

        bounds = _bound(0.0, 0.0, prior, _PRIOR_CLICKS, _OPTIMISM)
        places, rows = self.evidence.live(items)
        bounds[rows] = _bound(*self._counts(places), prior[rows], _PRIOR_CLICKS, _OPTIMISM)
        return partial(_Promise, items, bounds, inverse_mass, totals.redundancy)

    def _counts(self, places: Ints) -> tuple[Floats, Floats]:
        """Clicks and views at the best half-life."""
        evidence, best = self.evidence, self.totals.half_life
        left = np.exp2((evidence.stamps[places] - self.jobs) / HALF_LIVES[best])
        return evidence.values[places, best] * left, evidence.values[places, _WIDTH + best] * left


def _affordable(topics: list[dict[str, float]]) -> int:
    """How many items, from the top, give a table of items by topics that is quick to work on."""
    names: set[str] = set()
    for count, each in enumerate(topics):
        names.update(each)
        if (count + 1) * len(names) > _MAX_CELLS:
            return count
    return len(topics)


def _mean(clicks: _Numbers, views: _Numbers, prior: _Numbers, strength: float) -> Floats:
    """The posterior mean of a click rate, where `prior` is worth `strength` clicks."""
    return np.asarray((clicks + strength) / (views + strength / prior))


def _bound(
    clicks: _Numbers, views: _Numbers, prior: _Numbers, strength: float, deviations: float
) -> Floats:
    mean = _mean(clicks, views, prior, strength)
    return np.asarray(mean * (1 + deviations / np.sqrt(clicks + strength)))


class _Promise(TopicDemand):
    """An upper bound on each item's click rate, less what it loses to covered topics."""

    def __init__(
        self, items: Table, bounds: Floats, inverse_mass: Floats, redundancy: float
    ) -> None:
        super().__init__(items, None)
        self._bounds, self._inverse_mass, self._redundancy = bounds, inverse_mass, redundancy

    def marginal_gains(self, rows: Ints) -> Floats:
        inverse_mass = self._inverse_mass[rows]
        repeated = (inverse_mass > 0) - super().marginal_gains(rows) * inverse_mass
        gains: Floats = self._bounds[rows] * (1 - self._redundancy * repeated)
        return gains
