"""From a drawn order to the list that one request gets. No feedback is read, so it is free."""

from collections.abc import Iterable, Sequence

import numpy as np

from online_submod.catalog.table import Table
from online_submod.greedy.loop import greedy
from online_submod.greedy.run import Run
from online_submod.greedy.session import SessionTerms
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.objectives.base import Objective
from online_submod.relevance.values import KnownRelevance
from online_submod.request.constraint import Constraint
from online_submod.request.scope import Request
from online_submod.search.naive import NaiveSearch
from online_submod_daemon.engine.schedule.scheduler import FeedContext, Shown
from online_submod_daemon.engine.state.settings import Settings

MAX_SLOTS = 250
"""The most picks that one draw makes."""

_NO_TERMS = SessionTerms("", None, 0.0, None, 0.0, 0.0)


def rules(
    items: Table, settings: Settings, exclude: Iterable[str] = ()
) -> tuple[Mask, list[Constraint]]:
    """The rows that a schedule may hold, and what limits their combinations."""
    select = settings.select
    request = Request(
        items,
        {
            "exclude": select.exclude,
            "filter": select.filter,
            "max_per_group": select.max_per_group,
            "budget": settings.schedule.budget,
        },
    )
    return request.eligible(needs_vectors=False, picked=exclude), request.constraints()


def serve(
    context: FeedContext,
    settings: Settings,
    order: Sequence[str],
    k: int | None = None,
    exclude: Iterable[str] = (),
) -> Shown:
    """What still fits of `order`, and then the highest scores, until the schedule is full."""
    items, budget = context.catalog.table, settings.schedule.budget
    whole = settings.schedule.slots if budget is None else context.limits.max_k
    size = whole if k is None else k
    eligible, constraints = rules(items, settings, exclude)
    run = Run(_ByScore(items), eligible, size, constraints)
    drawn = items.rows_of(order)
    while len(run.picks) < size and len(drawn := drawn[run.allowed(drawn)]):
        run.hold(int(drawn[0]))
    if missing := size - len(run.picks):
        run.k = missing
        greedy(run, NaiveSearch(items))
    ids = [items.ids[row] for row in run.picks]
    if len(ids) == size:
        return Shown(ids, "k")
    spare = np.count_nonzero(eligible) > len(ids)
    return Shown(ids, "budget" if budget is not None and spare else "exhausted")


class _ByScore(Objective):
    """Plain order of the items' public `score`."""

    def __init__(self, items: Table) -> None:
        scores = KnownRelevance(np.arange(items.rows), items.scores[: items.rows])
        super().__init__(items, scores, _NO_TERMS)

    def marginal_gains(self, rows: Ints) -> Floats:
        return np.zeros(len(rows))

    def add(self, row: int) -> float:
        return 0.0

    @classmethod
    def is_top_k(cls, terms: SessionTerms) -> bool:
        return True
