"""A cascade bandit, for feeds that learn only what was clicked.

A visitor reads down the list. The first click satisfies the visitor, and shows that the items above
it did not. So an item's click rate, among visits with no click above it, is its marginal gain. Each
item has a Gamma posterior of that rate, whose prior comes from its topics, and the list is greedy
for an upper confidence bound on the rate (Kveton et al., 2015). As in a linear submodular bandit
(Yue and Guestrin, 2011), an item counts for less once the list covers its topics.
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
# The index of the shortest usable half-life. A click rate takes hundreds of visits to measure.
_SHORTEST = 2
_PRIOR_CLICKS = 1.0
_TOPIC_PRIOR_CLICKS = 10.0
_OPTIMISM = 1.5  # In standard deviations.
_TOPIC_OPTIMISM = 1.0
# The largest table of read items by topics that one visit may build.
_MAX_CELLS = 1 << 22
_KEPT = 0.5 ** (1 / 5000)

_Numbers = Floats | float


@dataclass
class ClickTotals:
    """All of the learner's state except its evidence. The sums decay slowly."""

    jobs: int = 0
    recent: bytes = b""
    """A bit for each of the latest jobs, set if it had a click."""
    clicks: float = 0.0
    views: float = 0.0
    lost: float = 0.0
    """The clicks that items were expected to get and did not, weighted by topic overlap."""
    at_risk: float = 0.0
    """The expected clicks, weighted by squared overlap. `lost` over this is a fitted slope."""
    errors: list[float] = field(default_factory=lambda: [0.0] * _WIDTH)
    """For each half-life, the squared error with which its rates have predicted clicks."""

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
        """Learn from one visit to `shown`. Returns 1 if an item of it was clicked, or else 0."""
        chosen, totals = set(checks.several(clicked)), self.totals
        first = next((i for i, id in enumerate(shown.ids) if id in chosen), None)
        read = len(shown.ids) if first is None else first + 1
        if counted := _affordable_length(shown.topics[:read]):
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
        """Count views of the first `read` items and, if `click`, a click on the last of them."""
        evidence, totals, topics = self.evidence, self.totals, shown.topics[:read]
        names = sorted(set().union(*topics))
        keys: list[Key] = [*shown.arrivals[:read], *names]
        rows = [self.catalog.table.row_of.get(id, 0) for id in shown.ids[:read]]
        indexes = evidence.claim(keys, self.jobs, rows)
        counts = evidence.values[indexes].reshape(-1, 2, _WIDTH)
        counts *= decay(self.jobs - evidence.stamps[indexes])[:, None]

        cover = np.array([[each.get(name, 0.0) for name in names] for each in topics])
        # `repeated` is the share of each item's topics that the items above it had covered. An item
        # that repeats topics had less chance of a click, so it counts as less than a view.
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
        # The priors are used for little-known items, so well-known items get little weight in them.
        newness = 1 / (1 + prior * counts[:read, 1, best] / _PRIOR_CLICKS)
        totals.errors = (_KEPT * np.array(totals.errors) + errors).tolist()
        totals.clicks = _KEPT * totals.clicks + float((newness * clicks).sum())
        totals.views = _KEPT * totals.views + float((newness * views).sum())
        totals.lost = _KEPT * totals.lost + float((repeated * (rates[:, best] - clicks)).sum())
        totals.at_risk = _KEPT * totals.at_risk + float((repeated**2 * rates[:, best]).sum())

        seen = np.column_stack([clicks, views])
        counts[:read] += seen[:, :, None]
        counts[read:] += np.einsum("i,it,ic->tc", newness, mix, seen)[:, :, None]
        evidence.values[indexes], evidence.stamps[indexes] = (
            counts.reshape(len(keys), -1),
            self.jobs,
        )
        evidence.touch(indexes.tolist())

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
        indexes, rows = self.evidence.live(items)
        bounds[rows] = _bound(*self._counts(indexes), prior[rows], _PRIOR_CLICKS, _OPTIMISM)
        return partial(_ClickBound, items, bounds, inverse_mass, totals.redundancy)

    def _counts(self, indexes: Ints) -> tuple[Floats, Floats]:
        """The decayed clicks and views of these evidence indexes, at the best half-life."""
        evidence, best = self.evidence, self.totals.half_life
        left = np.exp2((evidence.stamps[indexes] - self.jobs) / HALF_LIVES[best])
        return evidence.values[indexes, best] * left, evidence.values[indexes, _WIDTH + best] * left


def _affordable_length(topics: list[dict[str, float]]) -> int:
    """How many items, from the top, have a table of items by topics within `_MAX_CELLS`."""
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
    """The posterior mean plus so many standard deviations."""
    mean = _mean(clicks, views, prior, strength)
    return np.asarray(mean * (1 + deviations / np.sqrt(clicks + strength)))


class _ClickBound(TopicDemand):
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
