"""Makes a list from the remembered counts and from public facts about the items."""

import numpy as np

from online_submod.greedy.loop import greedy
from online_submod.greedy.run import Run
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.objectives.base import Objective
from online_submod.online.rules import Rules
from online_submod.privacy.counts.evidence import discoveries, pooled
from online_submod.privacy.counts.histogram import Cells, Noisy
from online_submod.privacy.counts.memory import top_indexes
from online_submod.privacy.epoch import Choice
from online_submod.privacy.serving import MAX_SLOTS, NO_TERMS
from online_submod.relevance.values import KnownRelevance
from online_submod.request.similarity import CopiesLast
from online_submod.store.table import Table

_CANDIDATES = 4096
# The weight of an item's own insignificant count, against what similar items suggest.
_OWN_SAY = 0.25
# The share of its worth that an item loses if the list has all its topics already.
_SHARED_TOPICS = 0.3


def ranked(
    items: Table, rules: Rules, cells: Cells, likes: Noisy, topics: Noisy, repeats: float
) -> Choice:
    """Greedy's list, and after it the runners-up as a reserve."""
    rows, scope = cells.rows, rules.scope(items)
    if rules.binding.max_similarity is None:
        scope.constrain(CopiesLast(scope), "copy")
    slots = rules.slots if rules.budget is None else MAX_SLOTS
    decided, worth = np.zeros(items.rows, np.bool_), np.zeros(items.rows)
    decided[rows] = discoveries(likes)
    worth[rows] = _worth(items, rows, likes, decided[rows], slots)
    wanted = dict(zip(cells.topics, (topics.counts * discoveries(topics)).tolist(), strict=True))
    objective = _Unrepeated(items, worth, items.topics.vocabulary.table(wanted), repeats)
    decided[rows] |= items.topics.dot(rows, objective.wanted) > 0

    run = Run(objective, np.zeros(items.rows, np.bool_), slots, scope.constraints)
    run.costs = None if rules.budget is None else items.costs
    candidates = rows[top_indexes(run.priorities(rows), _CANDIDATES)]
    run.open[candidates], objective.candidates = True, candidates
    picks = greedy(run, lambda run: run.each_best(run.best)).picks
    order = dict.fromkeys(picks + candidates[: 2 * len(picks)].tolist())
    return Choice(items.ids_of(order), float(np.mean(~decided[picks])) if picks else None)


def _worth(items: Table, rows: Ints, likes: Noisy, decided: Mask, slots: int) -> Floats:
    """Each row's worth. A significant (`decided`) count is taken as it is.

    The other items rank below those, by `score`. Equal scores are ordered by the noisy counts,
    pooled over similar items. Items that were shown and clearly not clicked come last.
    """
    counts = likes.counts
    shunned = discoveries(Noisy(-counts, likes.deviation))
    hint = _OWN_SAY * counts + (1 - _OWN_SAY) * pooled(items, rows, counts)
    ranks = np.empty(len(rows))
    ranks[np.lexsort((-hint, -items.scores[rows], shunned, decided))] = np.arange(len(rows))
    ceiling = counts[decided].min(initial=2 * likes.deviation or 1)
    return np.where(decided, counts, ceiling * slots / (slots + 1 + ranks))


class _Unrepeated(Objective):
    """An item's worth, less its likeness to the picks, plus the `wanted` topics that it covers.

    Shared topics are only a guess that two items please the same users. Their penalty falls with
    `repeats`, because the counts then measure that overlap themselves.
    """

    needs_vectors = False

    def __init__(self, items: Table, worth: Floats, wanted: Floats, repeats: float) -> None:
        super().__init__(items, KnownRelevance(np.arange(items.rows), worth), NO_TERMS)
        self.wanted = wanted
        self.candidates: Ints = np.zeros(0, np.int64)
        self._shared_topics = _SHARED_TOPICS * repeats
        self._covered, self._likeness = np.zeros(len(wanted)), np.zeros(items.rows)

    def marginal_gains(self, rows: Ints) -> Floats:
        topics = self.items.topics
        in_all = topics.dot(rows, np.ones(len(self._covered)))
        shared = topics.dot(rows, self._covered) / np.maximum(in_all, 1)
        likeness: Floats = np.maximum(self._likeness[rows], self._shared_topics * shared)
        uncovered = topics.dot(rows, self.wanted * (1 - self._covered))
        return self.relevance.of(rows) * (1 - likeness) + uncovered

    def add(self, row: int) -> float:
        items, others = self.items, self.candidates
        gain = self.marginal_gains(np.array([row])).item()
        codes, shares = items.topics.entries(row)
        self._covered[codes] += (1 - self._covered[codes]) * shares
        if items.has_vector[row]:
            # The fourth power barely affects items on the same subject, but penalises rewrites.
            near = np.square(np.square(items.cosines(others, items.units([row])[0]).clip(0, 1)))
            self._likeness[others] = np.maximum(self._likeness[others], near)
        return gain
