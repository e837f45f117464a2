"""Relevance as a search reads it: known for every row, or bounded for all and exact for some."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from online_submod.ipe.quantized import Scan
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.kernels.jit import kernel
from online_submod.store.query import Query

_SAMPLE = 8192  # Thresholds steer the search and prove nothing, so a sample can set them.


class Relevance(ABC):
    unit: Floats = np.empty(0)
    """The query's direction, for a kernel to turn ceilings into values; empty if they are."""

    @abstractmethod
    def of(self, rows: Ints) -> Floats:
        """Exact values."""

    @abstractmethod
    def threshold(self, count: int) -> float:
        """A level that about `count` rows reach; minus infinity if there are not that many."""

    @abstractmethod
    def reaching(self, threshold: float, wanted: Mask) -> Ints:
        """Rows in `wanted`, among them all whose relevance is at least `threshold`."""

    def ceilings(self, rows: Ints) -> Floats:
        """Values that are at least the exact ones, and cost little."""
        return self.of(rows)

    def top(self, count: int, wanted: Mask, arrivals: Ints) -> Ints:
        """The `count` most relevant rows in `wanted`, in order."""
        size = count + count // 2 + 4
        while True:
            threshold = self.threshold(size)
            rows = self._contenders(threshold, wanted, arrivals, count)
            [kept] = ((values := self.of(rows)) >= threshold).nonzero()
            if threshold == -math.inf or len(kept) >= count:
                rows = rows[kept]
                return rows[np.lexsort((arrivals[rows], -values[kept]))[:count]]
            size *= 4

    def _contenders(self, threshold: float, wanted: Mask, arrivals: Ints, count: int) -> Ints:
        return self.reaching(threshold, wanted)


class KnownRelevance(Relevance):
    """Exact `values` for `rows`, which must ascend and cover all that a run may pick."""

    def __init__(self, rows: Ints, values: Floats) -> None:
        self._rows, self._values = rows, values
        self._by_row = values
        if len(rows) and rows[-1] >= len(rows):
            self._by_row = np.empty(rows[-1] + 1)
            self._by_row[rows] = values

    def of(self, rows: Ints) -> Floats:
        return self._by_row[rows]

    def threshold(self, count: int) -> float:
        return _level(self._values, count)

    def reaching(self, threshold: float, wanted: Mask) -> Ints:
        if threshold == -math.inf:
            return wanted.nonzero()[0]
        return wanted_rows_reaching(self._rows, self._values, threshold, wanted)

    def _contenders(self, threshold: float, wanted: Mask, arrivals: Ints, count: int) -> Ints:
        """Scores are often all equal, and then sorting the ties would cost more than the search."""
        rows, values = self._rows, self._values
        return without_late_ties(rows, values, threshold, wanted, arrivals, max(count, 1))


class EstimatedRelevance(Relevance):
    """`score + cosine`, exact only for the rows that the query's scan cannot rule out."""

    def __init__(self, query: Query) -> None:
        self._query, self.unit = query, query.unit

    def of(self, rows: Ints) -> Floats:
        return self._query.items.scores[rows] + self._query.cosines(rows)

    def threshold(self, count: int) -> float:
        return _level(self._scan.peaks[: self._scan.blocks], count)

    def reaching(self, threshold: float, wanted: Mask) -> Ints:
        return self._scan.reaching(threshold, wanted)

    def ceilings(self, rows: Ints) -> Floats:
        return self._scan.of(rows)

    @cached_property
    def _scan(self) -> Scan:
        return self._query.scan


class _EstimatedCosines(EstimatedRelevance):
    def of(self, rows: Ints) -> Floats:
        return self._query.cosines(rows)

    @cached_property
    def _scan(self) -> Scan:
        return self._query.scan.without_offsets()


class BoundedRelevance(Relevance):
    """Any relevance with a ceiling for each row. An exact value is worked out once, if needed."""

    def __init__(self, ceilings: Floats, exact: Callable[[Ints], Floats]) -> None:
        self._values, self._exact = ceilings, exact
        self._is_exact = np.zeros(len(ceilings), np.bool_)
        self._sample = ceilings[:: len(ceilings) // _SAMPLE + 1].copy()
        self._lowest = math.inf
        self._reached: Ints = np.empty(0, np.int64)

    def of(self, rows: Ints) -> Floats:
        if len(missing := rows[~self._is_exact[rows]]):
            self._values[missing], self._is_exact[missing] = self._exact(missing), True
        return self._values[rows]

    def threshold(self, count: int) -> float:
        return _level(self._sample, count * len(self._sample) // len(self._values))

    def reaching(self, threshold: float, wanted: Mask) -> Ints:
        if threshold < self._lowest:  # Values only fall, so one pass serves all higher levels.
            self._lowest, [self._reached] = threshold, (self._values >= threshold).nonzero()
        return wanted_rows_reaching(self._reached, self._values[self._reached], threshold, wanted)


@kernel
def wanted_rows_reaching(rows: Ints, values: Floats, threshold: float, wanted: Mask) -> Ints:
    """`values` has one entry for each of `rows`."""
    found, count = np.empty(len(rows), np.int64), 0
    for i, row in enumerate(rows):
        found[np.uintp(count)] = row
        count += (values[i] >= threshold) & wanted[np.uintp(row)]
    return found[:count]


@kernel
def without_late_ties(
    rows: Ints, values: Floats, threshold: float, wanted: Mask, arrivals: Ints, count: int
) -> Ints:
    """The wanted rows above the threshold, and at least the `count` earliest of those at it."""
    above, tied = np.empty(len(rows), np.int64), np.empty(2 * count, np.int64)
    aboves, ties, bar = 0, 0, np.iinfo(np.int64).max
    for i, row in enumerate(rows):
        if values[i] > threshold:
            above[np.uintp(aboves)] = row
            aboves += wanted[np.uintp(row)]
        elif values[i] == threshold and arrivals[np.uintp(row)] < bar and wanted[np.uintp(row)]:
            tied[ties] = row
            ties += 1
            if ties == len(tied):
                tied[:] = tied[np.argsort(arrivals[tied])]
                ties, bar = count, arrivals[tied[count - 1]]
    return np.concatenate((above[:aboves], tied[:ties]))


class SparseRelevance(Relevance):
    """Relevance that is above 0 for the `ranked` rows, whose `values` fall, and else 0."""

    def __init__(self, ranked: Ints, values: Floats, exact: Callable[[Ints], Floats]) -> None:
        self._ranked, self._values, self._exact = ranked, values, exact

    def of(self, rows: Ints) -> Floats:
        return self._exact(rows)

    def threshold(self, count: int) -> float:
        if count >= 4 * len(self._ranked):
            return -math.inf
        return self._values.item(min(count, len(self._ranked) - 1))

    def top(self, count: int, wanted: Mask, arrivals: Ints) -> Ints:
        if len(rows := self._ranked[wanted[self._ranked]]) < count:
            return super().top(count, wanted, arrivals)
        return rows[:count]

    def reaching(self, threshold: float, wanted: Mask) -> Ints:
        if threshold <= 0:
            return np.flatnonzero(wanted)
        rows = self._ranked[self._values >= threshold]
        return rows[wanted[rows]]


def nearest(query: Query, count: int, eligible: Mask) -> Ints:
    """The eligible rows with the highest cosines, in order."""
    wanted = eligible & query.items.has_vector[: len(eligible)]
    if query.should_scan(int(np.count_nonzero(wanted))):
        cosines: Relevance = _EstimatedCosines(query)
    else:
        cosines = KnownRelevance(rows := np.flatnonzero(wanted), query.cosines(rows))
    return cosines.top(count, wanted, query.items.arrivals)


def _level(values: Floats, count: int) -> float:
    if count >= len(values):
        return -math.inf
    stride = len(values) // _SAMPLE + 1
    sample = values[::stride].copy()
    rank = len(sample) - 1 - count // stride
    sample.partition(rank)
    return float(sample[rank])
