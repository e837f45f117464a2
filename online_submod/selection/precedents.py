"""A cache of lists that took a pass over the catalogue, so that a repeated request need not.

With no query and equal scores, no bound rules an item out. But an item that lost to each pick of an
earlier list, the *precedent*, will lose again as long as neither it nor the request has changed. So
greedy runs only on the old picks, and on the items that were written or became eligible since. If
it makes the same picks, they are exact. Otherwise the full search runs.
"""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from online_submod.greedy.run import Run
from online_submod.kernels.arrays import Mask, grown

COSTLY = 4096
"""A list is kept as a precedent if its search examined at least this many rows."""
_KEPT = 8


class _Precedent(NamedTuple):
    picks: list[int]
    unchanged: Mask
    """For each row, whether it was eligible for that list and has not been written since."""


class Precedents:
    """The most recently used precedents of one catalogue. They never change a result."""

    def __init__(self) -> None:
        self._by_key: dict[Hashable, _Precedent] = {}  # The least recently used comes first.

    def note_write(self, rows: int | list[int]) -> None:
        for precedent in self._by_key.values():
            written = np.atleast_1d(rows)
            precedent.unchanged[written[written < len(precedent.unchanged)]] = False

    def solve(self, key: Hashable, eligible: Mask, solve_among: Callable[[Mask], Run]) -> Run:
        """Return `solve_among(eligible)`. `key` must hold all else that the run depends on."""
        known, run = self._by_key.pop(key, None), None
        if known is not None and (eligible[known.picks] & known.unchanged[known.picks]).all():
            contest = eligible & ~grown(known.unchanged, len(eligible))
            contest[known.picks] = True
            if (trial := solve_among(contest)).picks == known.picks:
                run, trial.eligible = trial, eligible
        if run is None:
            run = solve_among(eligible)
            if run.shortlist < COSTLY or len(run.picks) < run.k:
                if known is not None:  # It may still serve a request with other exclusions.
                    self._by_key[key] = known
                return run
        self._by_key[key] = _Precedent(run.picks.copy(), eligible.copy())
        if len(self._by_key) > _KEPT:
            del self._by_key[next(iter(self._by_key))]
        return run
