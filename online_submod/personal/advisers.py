"""The advisers. Each names some candidates, and then says what it knows of all of them."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.personal import neighbours
from online_submod.personal.candidates import highest, most_liked, newest
from online_submod.personal.counts import HALF_LIVES
from online_submod.personal.features import (
    likeness,
    of_ages,
    of_likeness,
    of_quality,
    of_shares,
    shares_of_likes,
)
from online_submod.personal.viewer import Viewer
from online_submod.relevance.values import nearest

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


class Trending(Adviser):
    """Each item's share of all recent likes, at six half-lives."""

    prior = (0.1,) * 7 + (0.0,) * 6
    rankings = tuple(f"trending/{half_life:.0f}" for half_life in HALF_LIVES)

    def candidates(self, k: int) -> Ints:
        counts, arrivals = self.counts, self.items.arrivals
        links = counts.rows, counts.places
        return most_liked(counts.trends, counts.leaders, links, self.eligible, arrivals, 20 + k)

    def features(self, rows: Ints) -> Floats:
        totals = np.array(self.viewer.totals.trends)
        return of_shares(shares_of_likes(self.counts.trends, totals, self.counts.places[rows]))


class Neighbours(Adviser):
    """Each item's share of the votes of users with a like history."""

    prior = (0.1,) * 5 + (0.0,) * 4
    rankings = tuple(f"neighbours/{form}" for form in neighbours.FORMS)

    def __init__(self, viewer: Viewer, eligible: Mask) -> None:
        super().__init__(viewer, eligible)
        self._votes = neighbours.votes(
            viewer.recent, viewer.slot, viewer.histories, self.counts, viewer.visit, viewer.oldest
        )
        self._rows = self.counts.rows[self._votes.places]
        self._shares = neighbours.shares(self._votes.amounts, self._rows, eligible)

    def candidates(self, k: int) -> Ints:
        return neighbours.favourites(
            self._shares, self._rows, self.eligible, self.items.arrivals, k
        )

    def features(self, rows: Ints) -> Floats:
        return of_shares(self._shares.take(self._votes.numbers[self.counts.places[rows]], axis=0))

    def because(self, row: int) -> int | None:
        return next(iter(self._votes.because[self._rows == row].tolist()), None)


class Content(Adviser):
    """Cosines with the user's latest likes and dislikes. It alone knows a brand-new item."""

    prior = (2.0, 0.0, 0.0, -1.0)
    rankings = ("content",)

    def candidates(self, k: int) -> Ints:
        unit = self.viewer.taste.unit
        return _NO_ROWS if unit is None else nearest(self.viewer.query(unit), 20 + k, self.eligible)

    def features(self, rows: Ints) -> Floats:
        items, taste = self.items, self.viewer.taste
        disliked = self.viewer.embedded(self.viewer.disliked)[0]
        others = np.concatenate((taste.rows[: len(taste.weights)], disliked))
        if not len(others):
            return np.zeros((len(rows), 4))
        cosines = likeness(items.vectors, items.inverse_norms, rows, others)
        return of_likeness(cosines, taste.weights, len(disliked))

    def because(self, row: int) -> int | None:
        taste = self.viewer.taste
        if not (len(taste.rows) and self.items.has_vector[row]):
            return None
        return taste.places.item(
            (self.items.units(taste.rows) @ self.items.units([row])[0]).argmax()
        )


class Age(Adviser):
    """How many items have arrived since, and how many visits have passed since the first like."""

    prior = (0.1, 0.0, 0.0)
    rankings = ("age",)

    def candidates(self, k: int) -> Ints:
        rows = self.counts.newest(self.items)
        if len(rows := rows[self.eligible[rows]]) >= 10 + k:
            return rows[: 10 + k]
        return newest(self.eligible, self.items.arrivals, 10 + k)

    def features(self, rows: Ints) -> Floats:
        later = self.viewer.next_arrival - self.items.arrivals[rows]
        return of_ages(later, self.counts.places[rows], self.counts.first_liked, self.viewer.visit)


class Quality(Adviser):
    """The item's own `score`, and its click rate when it was shown."""

    prior = (2.0, 0.5)

    def candidates(self, k: int) -> Ints:
        if not self.items.magnitude.mean:
            return _NO_ROWS
        return self.highest(self.items.scores[: len(self.eligible)], _NO_ROWS, 10 + k)

    def features(self, rows: Ints) -> Floats:
        items, counts, viewer = self.items, self.counts, self.viewer
        held, rate = (counts.clicks, counts.views, counts.touched), viewer.totals.click_rate
        return of_quality(
            items.scores[rows], items.magnitude.mean, counts.places[rows], held, viewer.visit, rate
        )


ADVISERS: dict[str, type[Adviser]] = {
    "trending": Trending,
    "neighbours": Neighbours,
    "content": Content,
    "age": Age,
    "quality": Quality,
}
