"""The liked items and wanted topics of recent jobs, as one objective for the greedy loop."""

import numpy as np

from online_submod.kernels.arrays import Floats, Ints
from online_submod.objectives.coverage import Coverage
from online_submod.online.evidence import Evidence
from online_submod.online.window import OpenWants
from online_submod.relevance.values import KnownRelevance
from online_submod.session import SessionTerms
from online_submod.store.table import Table

# Pseudo-likes from visitors who liked nothing else on the list. They keep a few overlapping likes
# from cancelling an item's gain.
_BENEFIT_OF_DOUBT = 20.0


class TopicDemand(Coverage):
    """Coverage of weighted topics, with ties going to the higher score."""

    def __init__(self, items: Table, topics: dict[str, float] | None) -> None:
        relevance = KnownRelevance(np.arange(items.rows), items.scores[: items.rows])
        super().__init__(items, relevance, SessionTerms("coverage", None, 1.0, topics, 0.0, 0.0))


class Demand(TopicDemand):
    """The expected reward of the next job.

    With `rates`, an item's gain is its forecast rate, times the share of its likes in the window
    that come from jobs which the list has not yet satisfied. Without `rates`, gains are exact means
    over the window's `jobs`.
    """

    def __init__(
        self, items: Table, evidence: Evidence, wants: OpenWants, jobs: int, rates: Floats | None
    ) -> None:
        self._wants = wants
        if rates is None:
            self._doubt, self._scale = 0.0, np.full(len(wants.total), 1 / jobs)
            rates = wants.total / jobs
        else:
            self._doubt, self._scale = _BENEFIT_OF_DOUBT, rates / (wants.total + _BENEFIT_OF_DOUBT)
        super().__init__(items, {name: rates.item(at) for name, at in evidence.topics.items()})
        indexes, rows = evidence.live(items)
        self._index_of = np.full(items.rows, -1)
        self._index_of[rows] = indexes

    def marginal_gains(self, rows: Ints) -> Floats:
        gains = super().marginal_gains(rows) if self.terms.topics else np.zeros(len(rows))
        indexes = self._index_of[rows]
        liked = np.flatnonzero(indexes >= 0)
        indexes = indexes[liked]
        gains[liked] += self._scale[indexes] * (self._wants.open[indexes] + self._doubt)
        return gains

    def add(self, row: int) -> float:
        gain = super().add(row)
        if self._index_of[row] >= 0:
            self._wants.show(self._index_of.item(row))
        return gain
