"""Finds a run's best row again and again, without a pass over the catalogue each time."""

from collections.abc import Iterator

import numpy as np

from online_submod.greedy.run import Run
from online_submod.kernels.arrays import Floats, Ints

_SIZE = 256


class Frontrunners:
    """Keeps the `_SIZE` rows that were best at the last full pass.

    Gains only fall. So the best kept row is the best of all rows, for as long as it is not below
    the bar: the sort key that the worst kept row had at that pass. An empty bar means that every
    feasible row is kept.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._rows: Ints = np.zeros(0, np.int64)
        self._bar: tuple[float, ...] = (np.inf,)
        self._best: int | None = None
        self._picks = -1

    def __iter__(self) -> Iterator[int]:
        return iter(self.best, None)

    def best(self) -> int | None:
        """The row that greedy would take next, or None if no row may join."""
        if self._picks != len(self._run.picks):
            self._picks = len(self._run.picks)
            self._best = self._best_kept()
            if self._best is None and self._bar:
                self._refill()
                self._best = self._best_kept()
            if self._best is not None and not self._run.is_welcome(self._best):
                self._best = self._best_kept(welcome=True)
                if self._best is None:
                    self._best = next(self._run.each_best(self._run.best))
        return self._best

    def _best_kept(self, welcome: bool = False) -> int | None:
        """The best kept row, or None if it is below the bar. `welcome` applies preferences too."""
        run = self._run
        rows = self._rows = self._rows[run.allowed(self._rows)]
        if welcome:
            rows = rows[run.penalties(rows) == 0]
        if not len(rows):
            return None
        priorities = run.priorities(rows)
        row = run.best(rows, priorities)
        return row if self._sort_key(row, priorities.max()) >= self._bar else None

    def _refill(self) -> None:
        """Keep the best rows by priority, with ties going to the higher score, then the older."""
        run, items = self._run, self._run.objective.items
        rows = run.feasible()
        if len(rows) <= _SIZE:
            self._rows, self._bar = rows, ()
            return
        priorities = run.priorities(rows)
        ahead, level, tied = _split(rows, priorities, _SIZE)
        more, _, tied = _split(tied, items.scores[tied], _SIZE - len(ahead))
        rest, _, last = _split(tied, -items.arrivals[tied], _SIZE - len(ahead) - len(more))
        self._rows = np.concatenate([ahead, more, rest, last])
        self._bar = self._sort_key(last.item(), level)

    def _sort_key(self, row: int, priority: float) -> tuple[float, ...]:
        items = self._run.objective.items
        return priority, items.scores.item(row), -items.arrivals.item(row)


def _split(rows: Ints, values: Floats | Ints, count: int) -> tuple[Ints, float, Ints]:
    """The rows above the `count`-th highest value, that value, and the rows that have it."""
    level = values.min()
    # Often most values equal the least one, which makes `np.partition` slow.
    higher = values[values > level]
    if len(higher) >= count:
        level = np.partition(higher, -count)[-count]
    return rows[values > level], float(level), rows[values == level]
