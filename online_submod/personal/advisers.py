"""The advisers. Each names some candidates, and then says what it knows of all of them."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.kernels.jit import kernel
from online_submod.personal import neighbours
from online_submod.personal.counts import HALF_LIVES, NEVER
from online_submod.personal.viewer import Viewer
from online_submod.relevance.query import Query
from online_submod.relevance.values import nearest

_LEAST_SHARE = 0.001
_NO_ROWS: Ints = np.zeros(0, np.int64)


class Adviser(ABC):
    """One instance serves one user at one moment."""

    prior: ClassVar[tuple[float, ...]]
    """The weight of each of its features, before anything has been learnt."""
    rankings: ClassVar[tuple[str, ...]] = ()
    """Names for its first features, where each could rank a feed by itself."""

    def __init__(self, viewer: Viewer, eligible: Mask) -> None:
        self.viewer, self.eligible = viewer, eligible
        self.items, self.counts = viewer.items, viewer.counts

    @abstractmethod
    def candidates(self, k: int) -> Ints:
        """Eligible rows, enough to choose a list of `k` from."""

    @abstractmethod
    def features(self, rows: Ints) -> Floats:
        """A row of numbers for each of `rows`, which hold all its candidates."""

    def because(self, row: int) -> int | None:
        """The place of the user's own item that speaks for this one."""
        return None

    def highest(self, values: Floats, rows: Ints, count: int) -> Ints:
        return highest(values, rows, self.eligible, self.items.arrivals, count)


def of_shares(shares: Floats) -> Floats:
    """Logarithms multiply the evidence, and roots come nearer to adding it up."""
    mean = shares.mean(axis=1, keepdims=True)
    logarithms = np.log1p(np.hstack([shares, mean]) / _LEAST_SHARE)
    return np.hstack([logarithms, 4 * np.sqrt(shares)])


class Trending(Adviser):
    """Each item's share of all recent likes, at six half-lives."""

    prior = (0.1,) * 7 + (0.0,) * 6
    rankings = tuple(f"trending/{half_life:.0f}" for half_life in HALF_LIVES)

    def candidates(self, k: int) -> Ints:
        rows = self.counts.rows
        return np.concatenate([self.highest(trend, rows, 20 + k) for trend in self.counts.trends])

    def features(self, rows: Ints) -> Floats:
        places, shares = self.counts.places[rows], np.zeros((len(rows), len(HALF_LIVES)))
        known, totals = places != NEVER, self.viewer.totals.trends
        if totals[0] > -np.inf:
            shares[known] = np.exp2(np.minimum(self.counts.trends[:, places[known]].T - totals, 0))
        return of_shares(shares)


class Neighbours(Adviser):
    """Each item's share of the votes of users with a like history."""

    prior = (0.1,) * 5 + (0.0,) * 4
    rankings = tuple(f"neighbours/{form}" for form in neighbours.FORMS)

    def candidates(self, k: int) -> Ints:
        rows, shares, _ = self._votes
        columns = [shares.sum(axis=1), shares[:, 1].copy(), shares[:, 3].copy()]
        sizes = [50 + k, 10 + k, 10 + k]
        return np.concatenate(list(map(self.highest, columns, [rows] * 3, sizes)))

    def features(self, rows: Ints) -> Floats:
        voted, shares, _ = self._votes
        return of_shares(gather(voted, shares, rows))

    def because(self, row: int) -> int | None:
        voted, _, because = self._votes
        return next(iter(because[voted == row].tolist()), None)

    @cached_property
    def _votes(self) -> tuple[Ints, Floats, Ints]:
        viewer = self.viewer
        if not len(viewer.recent):
            return _NO_ROWS, np.zeros((0, len(neighbours.FORMS))), _NO_ROWS
        places, amounts, because = neighbours.votes(
            viewer.recent, viewer.slot, viewer.histories, self.counts, viewer.visit, viewer.oldest
        )
        rows = self.counts.rows[places]
        open_to = (rows != NEVER) & self.eligible[rows]
        amounts = amounts[open_to]
        return rows[open_to], amounts / np.maximum(amounts.sum(axis=0), 1e-300), because[open_to]


class Content(Adviser):
    """Cosines with the user's latest likes and dislikes. It alone knows a brand-new item."""

    prior = (2.0, 0.0, 0.0, -1.0)
    rankings = ("content",)

    def candidates(self, k: int) -> Ints:
        return _NO_ROWS if self._taste is None else nearest(self._taste, 20 + k, self.eligible)

    def features(self, rows: Ints) -> Floats:
        features = np.zeros((len(rows), 4))
        if (query := self._taste) is not None:
            cosines = self._cosines(rows, self._liked[0])
            features[:, :3] = np.column_stack([query.cosines(rows), cosines.max(1), cosines[:, 0]])
        if len(disliked := self._embedded(self.viewer.disliked)[0]):
            features[:, 3] = self._cosines(rows, disliked).max(axis=1)
        return 2 * features

    def because(self, row: int) -> int | None:
        rows, places = self._liked
        if not (len(rows) and self.items.has_vector[row]):
            return None
        return places.item(self._cosines(np.array([row]), rows).argmax())

    @cached_property
    def _liked(self) -> tuple[Ints, Ints]:
        return self._embedded(self.viewer.recent)

    @cached_property
    def _taste(self) -> Query | None:
        """The mean direction of the likes, in which later ones weigh more."""
        if not len(rows := self._liked[0]):
            return None
        mean = (self.items.units(rows) / np.sqrt(1 + np.arange(len(rows)))[:, None]).sum(axis=0)
        length = np.linalg.norm(mean)
        return self.viewer.query(mean / length) if length > 1e-9 else None

    def _embedded(self, places: Ints) -> tuple[Ints, Ints]:
        rows = self.counts.rows[places]
        kept = (rows != NEVER) & self.items.has_vector[rows] if self.items.rows else rows != NEVER
        return rows[kept], places[kept]

    def _cosines(self, rows: Ints, others: Ints) -> Floats:
        return self.items.units(rows) @ self.items.units(others).T


class Age(Adviser):
    """How many items have arrived since, and how many visits have passed since the first like."""

    prior = (0.1, 0.0, 0.0)
    rankings = ("age",)

    def candidates(self, k: int) -> Ints:
        return self.highest(np.zeros(len(self.eligible)), _NO_ROWS, 10 + k)  # Ties go to the newer.

    def features(self, rows: Ints) -> Floats:
        later = self.viewer.next_arrival - self.items.arrivals[rows]
        places = self.counts.places[rows]
        first = np.full(len(rows), NEVER)
        first[places != NEVER] = self.counts.first_liked[places[places != NEVER]]
        since = np.where(first == NEVER, 0, np.maximum(self.viewer.visit - first, 0))
        return np.column_stack([-np.log(np.maximum(later, 1)), -np.log1p(since), first == NEVER])


class Quality(Adviser):
    """The item's own `score`, and its click rate when it was shown."""

    prior = (2.0, 0.5)

    def candidates(self, k: int) -> Ints:
        if not self.items.magnitude.mean:
            return _NO_ROWS
        return self.highest(self.items.scores[: len(self.eligible)], _NO_ROWS, 10 + k)

    def features(self, rows: Ints) -> Floats:
        halves, typical = self.items.scores[rows] / 2, self.items.magnitude.mean
        scores = halves / np.maximum(np.abs(halves) + typical / 2, 5e-324)
        places, rate = self.counts.places[rows], self.viewer.totals.click_rate
        lifts, known = np.zeros(len(rows)), places[places != NEVER]
        kept = self.counts.kept(known, self.viewer.visit)
        clicks, views = self.counts.clicks[known] * kept, self.counts.views[known] * kept
        lifts[places != NEVER] = np.log((clicks + 2) / (views * rate + 2))
        return np.column_stack([4 * scores, lifts])


ADVISERS: dict[str, type[Adviser]] = {
    "trending": Trending,
    "neighbours": Neighbours,
    "content": Content,
    "age": Age,
    "quality": Quality,
}


@kernel
def highest(values: Floats, rows: Ints, eligible: Mask, arrivals: Ints, count: int) -> Ints:
    """The eligible rows with the `count` highest values, of which ties go to the later arrival.

    `values[i]` is that of `rows[i]`, which may be NEVER, or of row i if `rows` is empty.
    """
    best, levels, size = np.empty(count, np.int64), np.empty(count), 0
    bar = -np.inf
    for i in range(len(values) - 1, -1, -1):
        if values[i] < bar or values[i] == -np.inf:
            continue
        row = rows[i] if len(rows) else i
        if row == NEVER or not eligible[row]:
            continue
        at = size
        while at and (values[i], arrivals[row]) > (levels[at - 1], arrivals[best[at - 1]]):
            if at < count:
                best[at], levels[at] = best[at - 1], levels[at - 1]
            at -= 1
        if at < count:
            best[at], levels[at] = row, values[i]
            size = min(size + 1, count)
            if size == count:
                bar = levels[-1]
    return best[:size]


@kernel
def gather(known: Ints, values: Floats, rows: Ints) -> Floats:
    """For each of `rows`, its row of `values` if it is among the `known`, and else zeros."""
    order = np.argsort(rows)
    found, ascending = np.zeros((len(rows), values.shape[1])), rows[order]
    for i, row in enumerate(known):
        at = np.searchsorted(ascending, row)
        if at < len(rows) and ascending[at] == row:
            for column in range(values.shape[1]):
                found[order[at], column] = values[i, column]
    return found
