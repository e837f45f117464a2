"""Lists that took a pass over the catalogue, kept so that the next like request need not.

With no query and equal scores, no bound rules an item out. But an item that lost to each of these
picks will lose to them again, as long as it and the terms are unchanged. So greedy runs on the old
picks and on the items that are new to the contest. If it makes the same picks, they are exact.
"""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from online_submod.greedy.run import Run
from online_submod.kernels.arrays import Mask, grown

COSTLY = 4096
"""A search that looked at this many rows sets a precedent."""
_KEPT = 8


class _Precedent(NamedTuple):
    picks: list[int]
    unchanged: Mask
    """By row: it was eligible, and has not been written since."""


class Precedents:
    """They save time, and change no result."""

    def __init__(self) -> None:
        self._by_terms: dict[Hashable, _Precedent] = {}  # The least recently used comes first.

    def note_write(self, rows: int | list[int]) -> None:
        for precedent in self._by_terms.values():
            written = np.atleast_1d(rows)
            precedent.unchanged[written[written < len(precedent.unchanged)]] = False

    def solve(self, terms: Hashable, eligible: Mask, among: Callable[[Mask], Run]) -> Run:
        """`among(eligible)`. `terms` must hold all else that the run depends on."""
        known, run = self._by_terms.pop(terms, None), None
        if known is not None and (eligible[known.picks] & known.unchanged[known.picks]).all():
            contest = eligible & ~grown(known.unchanged, len(eligible))
            contest[known.picks] = True
            if (trial := among(contest)).picks == known.picks:
                run, trial.eligible = trial, eligible
        if run is None:
            run = among(eligible)
            if run.shortlist < COSTLY or len(run.picks) < run.k:
                if known is not None:  # It may yet serve a request that leaves out other items.
                    self._by_terms[terms] = known
                return run
        self._by_terms[terms] = _Precedent(run.picks.copy(), eligible.copy())
        if len(self._by_terms) > _KEPT:
            del self._by_terms[next(iter(self._by_terms))]
        return run
