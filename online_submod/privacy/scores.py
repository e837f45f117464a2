"""The retained jobs as an objective for the greedy loop, with whole numbers for gains.

A job adds to every gain an amount from one interval whose length is the job's weight. The interval
starts at 0, or at minus the job's penalty. So a user's jobs of one window change the difference
between any two gains by at most `SPREAD`.
"""

from collections.abc import Sequence

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.objectives.base import Objective
from online_submod.privacy.jobs import ALLOWANCE, JobColumns, SparseEntries
from online_submod.store.table import Id, Table

SPREAD = ALLOWANCE + 2**17
"""The excess covers rounding: under one unit for each topic of an item, and one for its cost."""

_ABSENT = -1


class RetainedJobs(Objective):
    """Gains summed over the chosen jobs of some windows, each times its row's `discount` ≤ 1.

    Private greedy measures gains against its own picks. `as_published` gives Hedge's scores
    instead: those of slot j are against the first j - 1 items that each job was really shown.
    """

    needs_vectors = False

    def __init__(
        self,
        items: Table,
        windows: Sequence[tuple[JobColumns, Mask]],
        discount: Floats,
        as_published: bool,
    ) -> None:
        self.items = items
        self._discount = discount
        self._wants = [_Wants(items, *window, as_published) for window in windows]
        self._gains = np.zeros(items.rows)

    def marginal_gains(self, rows: Ints) -> Floats:
        self._gains = sum((wants.gains() for wants in self._wants), np.zeros(self.items.rows))
        return np.floor(self._gains[rows] * self._discount[rows])

    def add(self, row: int) -> float:
        for wants in self._wants:
            wants.serve(row)
        return float(self._gains[row])

    @property
    def value(self) -> int:
        """The weight that the picks so far have satisfied."""
        return sum(wants.satisfied() for wants in self._wants)


class _Wants:
    """What the chosen jobs of one window still want."""

    def __init__(self, items: Table, jobs: JobColumns, chosen: Mask, as_published: bool) -> None:
        self._items = items
        self._liked = known(jobs.liked, chosen, [items.row_of.get(n) for n in jobs.liked.names])
        codes = items.topics.vocabulary.codes
        self._topics = known(jobs.topics, chosen, [codes.get(n) for n in jobs.topics.names])
        self._for_liked = jobs.for_liked
        self._unmet = jobs.for_liked.astype(np.float64)
        self._uncovered = self._topics.values.copy()
        self._lists = jobs.lists
        self._published = _rows_of(jobs.shown, items)
        self._as_published = as_published
        self._slot = 0
        self._prefix: list[tuple[Ints, Floats]] = []
        self._penalties = exposure(items, jobs, np.where(chosen, jobs.penalties.clip(0), 0.0))

    def gains(self) -> Floats:
        liked, rows = self._liked, self._items.rows
        gains = totals(liked.codes, self._unmet[liked.jobs] * liked.values, rows) - self._penalties
        if len(self._uncovered):
            topics = self._items.topics
            by_topic = totals(self._topics.codes, self._uncovered, len(topics.vocabulary.names))
            gains += topics.dot(np.arange(rows), by_topic)
            # An item adds nothing for a job that was already shown it.
            for served, chances in self._prefix:
                gains -= totals(served.clip(0), np.floor(self._uncovered) * chances, rows)
        return gains

    def serve(self, row: int) -> None:
        """Show each job the next slot's item: `row`, or for Hedge the item that it really saw."""
        if not self._as_published:
            by_list = np.full(len(self._published), row)
        elif self._slot < self._published.shape[1]:
            by_list = self._published[:, self._slot]
        else:
            return
        self._slot += 1
        served, liked = by_list[self._lists], self._liked
        hit = served[liked.jobs] == liked.codes
        self._unmet[liked.jobs[hit]] *= 1 - liked.values[hit]
        liked.values[hit] = 0
        if len(self._uncovered):
            served = served[self._topics.jobs]
            chances = self._chances(np.unique(by_list), served)
            self._uncovered *= 1 - chances
            if self._as_published:
                self._prefix.append((served, chances))

    def satisfied(self) -> int:
        met = np.floor(self._for_liked - self._unmet).sum()
        return int(met + np.floor(self._topics.values - self._uncovered).sum())

    def _chances(self, distinct: Ints, served: Ints) -> Floats:
        """For each wanted topic, how far the item that its job is served covers it."""
        topics = self._items.topics
        width = len(topics.vocabulary.names)
        keys, chances = [np.array([np.iinfo(np.int64).max])], [np.zeros(1)]
        for row in distinct[distinct != _ABSENT].tolist():
            codes, values = topics.entries(row)
            keys.append(row * width + codes)
            chances.append(values)
        held, wanted = np.concatenate(keys), served * width + self._topics.codes
        order = np.argsort(held)
        found = order[np.searchsorted(held, wanted, sorter=order)]
        return np.where(held[found] == wanted, np.concatenate(chances)[found], 0.0)


def known(entries: SparseEntries, chosen: Mask, codes: list[int | None]) -> SparseEntries:
    """The chosen jobs' entries, recoded by `codes`. Names whose code is None are left out."""
    recoded = np.array([_ABSENT if c is None else c for c in codes], np.int64)[entries.codes]
    kept = chosen[entries.jobs] & (recoded != _ABSENT)
    return SparseEntries(entries.jobs[kept], recoded[kept], entries.values[kept], [])


def exposure(items: Table, jobs: JobColumns, by_job: Floats) -> Floats:
    """For each row, the sum of `by_job` over the jobs that were shown it."""
    published = _rows_of(jobs.shown, items)
    by_list = totals(jobs.lists, by_job, len(jobs.shown))
    lists, slots = np.nonzero(published != _ABSENT)
    return totals(published[lists, slots], by_list[lists], items.rows)


def _rows_of(lists: list[tuple[Id, ...]], items: Table) -> Ints:
    rows = np.full((len(lists), max(map(len, lists), default=0)), _ABSENT)
    for number, shown in enumerate(lists):
        rows[number, : len(shown)] = [items.row_of.get(item, _ABSENT) for item in shown]
    return rows


def totals(codes: Ints, amounts: Floats, size: int) -> Floats:
    """Sum the amounts by code. Each is rounded down by itself, so that the sums are exact."""
    return np.bincount(codes, np.floor(amounts), size).astype(np.float64)
