"""Maximal marginal relevance (Carbonell and Goldstein, 1998), the usual baseline."""

from collections.abc import Sequence

import numpy as np

from online_submod.kernels.arrays import Floats, Ints
from online_submod.objectives.base import Objective
from online_submod.relevance.values import Relevance
from online_submod.session import Pick, SessionTerms, with_vectors
from online_submod.store.table import Table


class MaximalMarginalRelevance(Objective):
    """Ranks by (1 − diversity)·r − diversity·max(0, the highest cosine with a pick).

    This is a heuristic. Its gains depend on the order of the picks and can be negative, so they
    belong to no set function and no guarantee holds. They never rise, so lazy search is still
    exact. Relevance r is not standardised, so scores far beyond 1 drown the penalty.

    >>> from online_submod import select
    >>> select([[1, 0], [1, 0], [0, 1]], k=2, scores=[1, 0.9, 0.5], objective="mmr").gains
    array([0.5 , 0.25])
    """

    takes_bare_items = True

    def __init__(
        self, items: Table, relevance: Relevance, terms: SessionTerms, earlier: Sequence[Pick] = ()
    ) -> None:
        super().__init__(items, relevance, terms)
        self._picked = [pick.unit() for pick in with_vectors(earlier)]
        self._penalties = np.zeros(items.rows)
        self._compared = np.zeros(items.rows, np.int64)  # The picks each penalty accounts for.

    @classmethod
    def is_top_k(cls, terms: SessionTerms) -> bool:
        return terms.diversity == 0

    def marginal_gains(self, rows: Ints) -> Floats:
        compared = self._compared[rows]
        for pick in range(compared.min(initial=len(self._picked)), len(self._picked)):
            behind = rows[compared <= pick]
            cosines = self.items.cosines(behind, self._picked[pick])
            self._penalties[behind] = np.maximum(self._penalties[behind], cosines)
        self._compared[rows] = len(self._picked)
        diversity = self.terms.diversity
        return (1 - diversity) * self.relevance.of(rows) - diversity * self._penalties[rows]

    def add(self, row: int) -> float:
        gain = self.marginal_gains(np.array([row])).item()
        self._picked.append(self.items.units([row])[0])
        return gain
