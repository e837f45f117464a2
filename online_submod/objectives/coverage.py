"""Probabilistic coverage of topics."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from online_submod.kernels.arrays import Floats, Ints
from online_submod.objectives.base import QuadraticObjective
from online_submod.relevance.values import Relevance
from online_submod.session import Pick, SessionTerms
from online_submod.store.table import Table


class Coverage(QuadraticObjective):
    """f(S) = Σₜ Wₜ·(1 - Πᵢ(1 - pᵢₜ)): the weight of the topics that some pick covers.

    With u = √p, h(S) is diagonal and holds the weight that each topic has left. A request that
    gives `topics` counts only those; otherwise every topic weighs 1.
    """

    needs_vectors = False

    def __init__(
        self, items: Table, relevance: Relevance, terms: SessionTerms, earlier: Sequence[Pick] = ()
    ) -> None:
        super().__init__(items, relevance, terms)
        self._topics = items.topics
        vocabulary = self._topics.vocabulary
        self._uncovered = (
            np.ones(len(vocabulary.names))
            if terms.topics is None
            else vocabulary.table(terms.topics)
        )
        for pick in earlier:
            for name, chance in pick.topics.items():
                if name in vocabulary.codes:
                    self._uncovered[vocabulary.codes[name]] *= 1 - chance

    def marginal_gains(self, rows: Ints) -> Floats:
        return self._topics.dot(rows, self._uncovered)

    def add(self, row: int) -> float:
        gain = self.marginal_gains(np.array([row])).item()
        codes, chances = self._topics.entries(row)
        self._uncovered[codes] *= 1 - chances
        return gain

    def remember(self, row: int) -> Pick:
        return Pick(self.items.ids[row], None, 0.0, self._topics.get(row))

    def vectors(self, rows: Ints) -> Floats:
        dense = np.zeros((len(rows), len(self._uncovered)))
        for i, row in enumerate(rows):
            codes, chances = self._topics.entries(row)
            dense[i, codes] = np.sqrt(chances)
        return dense[:, self._columns]

    def matrix(self) -> Floats:
        return self._uncovered[self._columns]

    @cached_property
    def _columns(self) -> Ints:
        """The topics' codes in order of name, since codes depend on the catalogue's history."""
        codes = self._topics.vocabulary.codes
        return np.array([codes[name] for name in sorted(codes, key=str)], np.int64)
