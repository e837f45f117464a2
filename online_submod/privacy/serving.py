"""Turns a drawn order into one request's list. This reads no feedback, so it costs no privacy."""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from online_submod.greedy.loop import greedy, most_relevant
from online_submod.greedy.run import Run
from online_submod.kernels.arrays import Floats, Ints
from online_submod.objectives.base import Objective
from online_submod.online.rules import Rules
from online_submod.online.schedule import Schedule
from online_submod.relevance.values import KnownRelevance
from online_submod.session import SessionTerms
from online_submod.store.table import Id, Table

MAX_SLOTS = 250
"""The most picks that one draw makes."""

NO_TERMS = SessionTerms("", None, 0.0, None, 0.0, 0.0)


def serve(
    items: Table, rules: Rules, order: Sequence[Id], k: int, exclude: Iterable[Id] = ()
) -> Schedule:
    """Take the items of `order` that the rules allow, then fill up by the highest `score`."""
    scope = rules.scope(items, exclude)
    run = Run(_ByScore(items), scope.eligible(), k, scope.constraints)
    greedy(run, lambda run: chain(run.while_allowed(items.rows_of(order)), most_relevant(run)))
    return Schedule(items.ids_of(run.picks), [], run.stop_reason(run.k), [], [], [])


class _ByScore(Objective):
    """An objective without gains, which only gives the run the items' public `score`."""

    def __init__(self, items: Table) -> None:
        scores = KnownRelevance(np.arange(items.rows), items.scores[: items.rows])
        super().__init__(items, scores, NO_TERMS)

    def marginal_gains(self, rows: Ints) -> Floats:
        return np.zeros(len(rows))

    def add(self, row: int) -> float:
        return 0.0
