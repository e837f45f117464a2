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

# A threshold affects the speed of a search but never its result, so a sample of this size can set
# it.
_SAMPLE = 8192


class Relevance(ABC):
    """The relevance of each row, with ways to find the most relevant without computing all."""

    unit: Floats = np.empty(0)
    """The unit query if `ceilings` are only bounds, so that a kernel can compute the exact values.

    It is empty if `ceilings` are already exact.
    """

    @abstractmethod
    def of(self, rows: Ints) -> Floats:
        """Return the exact relevance of the rows."""

    @abstractmethod
    def threshold(self, count: int) -> float:
        """Return a value that about `count` rows reach, or minus infinity if there are too few."""

    @abstractmethod
    def reaching(self, threshold: float, wanted: Mask) -> Ints:
        """Return all `wanted` rows with a relevance of at least `threshold`, and maybe others."""

    def ceilings(self, rows: Ints) -> Floats:
        """Return cheap upper bounds on the relevance of the rows."""
        return self.of(rows)

    def top(self, count: int, wanted: Mask, arrivals: Ints) -> Ints:
        """Return the `count` most relevant `wanted` rows, best first. Ties go by arrival."""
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
        """Like `reaching`, but it may omit rows that cannot be among the top `count`."""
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
        return _sampled_threshold(self._values, count)

    def reaching(self, threshold: float, wanted: Mask) -> Ints:
        if threshold == -math.inf:
            return wanted.nonzero()[0]
        return wanted_rows_reaching(self._rows, self._values, threshold, wanted)

    def _contenders(self, threshold: float, wanted: Mask, arrivals: Ints, count: int) -> Ints:
        """Drop late ties. Scores are often all equal, and sorting them would dominate a select."""
        rows, values = self._rows, self._values
        return rows_above_and_earliest_ties(
            rows, values, threshold, wanted, arrivals, max(count, 1)
        )


class EstimatedRelevance(Relevance):
    """`score + cosine`, exact only for the rows that the query's scan cannot rule out."""

    def __init__(self, query: Query) -> None:
        self._query, self.unit = query, query.unit

    def of(self, rows: Ints) -> Floats:
        return self._query.items.scores[rows] + self._query.cosines(rows)

    def threshold(self, count: int) -> float:
        return _sampled_threshold(self._scan.peaks[: self._scan.blocks], count)

    def reaching(self, threshold: float, wanted: Mask) -> Ints:
        return self._scan.reaching(threshold, wanted)

    def ceilings(self, rows: Ints) -> Floats:
        return self._scan.of(rows)

    @cached_property
    def _scan(self) -> Scan:
        return self._query.scan


class _EstimatedCosines(EstimatedRelevance):
    """The cosine alone, without the score."""

    def of(self, rows: Ints) -> Floats:
        return self._query.cosines(rows)

    @cached_property
    def _scan(self) -> Scan:
        return self._query.scan.without_offsets()


class BoundedRelevance(Relevance):
    """A relevance that starts as a ceiling for each row. Exact values replace them on demand."""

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
        return _sampled_threshold(self._sample, count * len(self._sample) // len(self._values))

    def reaching(self, threshold: float, wanted: Mask) -> Ints:
        if threshold < self._lowest:  # Values only fall, so one pass serves every higher threshold.
            self._lowest, [self._reached] = threshold, (self._values >= threshold).nonzero()
        return wanted_rows_reaching(self._reached, self._values[self._reached], threshold, wanted)


@kernel
def wanted_rows_reaching(rows: Ints, values: Floats, threshold: float, wanted: Mask) -> Ints:
    """Return the wanted `rows` whose entry in `values` is at least `threshold`."""
    found, count = np.empty(len(rows), np.int64), 0
    for i, row in enumerate(rows):
        found[np.uintp(count)] = row
        count += (values[i] >= threshold) & wanted[np.uintp(row)]
    return found[:count]


@kernel
def rows_above_and_earliest_ties(
    rows: Ints, values: Floats, threshold: float, wanted: Mask, arrivals: Ints, count: int
) -> Ints:
    """Return the wanted rows above `threshold`, and at least the `count` earliest equal to it."""
    above, tied = np.empty(len(rows), np.int64), np.empty(2 * count, np.int64)
    above_count, ties, arrival_limit = 0, 0, np.iinfo(np.int64).max
    for i, row in enumerate(rows):
        if values[i] > threshold:
            above[np.uintp(above_count)] = row
            above_count += wanted[np.uintp(row)]
        elif (
            values[i] == threshold
            and arrivals[np.uintp(row)] < arrival_limit
            and wanted[np.uintp(row)]
        ):
            tied[ties] = row
            ties += 1
            if ties == len(tied):
                tied[:] = tied[np.argsort(arrivals[tied])]
                ties, arrival_limit = count, arrivals[tied[count - 1]]
    return np.concatenate((above[:above_count], tied[:ties]))


class SparseRelevance(Relevance):
    """A relevance that is positive for the `ranked` rows, whose `values` descend, and else 0."""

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
    """Return the `count` eligible rows with the highest cosines, best first."""
    wanted = eligible & query.items.has_vector[: len(eligible)]
    if query.should_scan(int(np.count_nonzero(wanted))):
        cosines: Relevance = _EstimatedCosines(query)
    else:
        cosines = KnownRelevance(rows := np.flatnonzero(wanted), query.cosines(rows))
    return cosines.top(count, wanted, query.items.arrivals)


def _sampled_threshold(values: Floats, count: int) -> float:
    if count >= len(values):
        return -math.inf
    stride = len(values) // _SAMPLE + 1
    sample = values[::stride].copy()
    rank = len(sample) - 1 - count // stride
    sample.partition(rank)
    return float(sample[rank])
