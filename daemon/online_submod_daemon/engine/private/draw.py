"""One run of the greedy loop with the exponential mechanism: the only reader of the scores."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from online_submod.catalog.table import Table
from online_submod.greedy.loop import chosen, greedy
from online_submod.greedy.run import Run
from online_submod.kernels.arrays import Floats, Mask
from online_submod.privacy.randomness import Randomness
from online_submod.privacy.samplers import softmax_draw
from online_submod.privacy.zcdp import temperature_for
from online_submod_daemon.engine.private.jobs import JobColumns
from online_submod_daemon.engine.private.scores import SPREAD, RetainedJobs
from online_submod_daemon.engine.private.serving import MAX_SLOTS
from online_submod_daemon.engine.state.settings import ScheduleSettings, Settings


class Drawn(NamedTuple):
    """The picks are private. Their exact `value` is not, until noise is added."""

    ids: list[str]
    value: int


def draw(
    items: Table,
    settings: Settings,
    windows: Sequence[tuple[JobColumns, Mask]],
    rho: float,
    randomness: Randomness,
    as_published: bool = False,
) -> Drawn:
    """Draw a schedule from the chosen jobs, at a cost of `rho` to a whole allowance."""
    scope = replace(settings.rules, hard_cap=True).scope(items)
    eligible = scope.eligible()
    if not eligible.any():
        return Drawn([], 0)
    picks, discount = _shape(items, eligible, settings.schedule)
    jobs = RetainedJobs(items, windows, discount, as_published)
    chooser = _Chooser(temperature_for(rho, picks, SPREAD), randomness)
    run = greedy(Run(jobs, eligible, picks, scope.constraints), partial(chosen, chooser))
    return Drawn([items.ids[row] for row in run.picks], jobs.value)


class _Chooser:
    """Each pick's randomness hangs on all that went into it and into the picks before it.

    The same log gives the same draw after a crash. Different scores never meet the same coins,
    which would show how they differ.
    """

    def __init__(self, temperature: int, randomness: Randomness) -> None:
        self._temperature = temperature
        self._randomness = randomness.derive(b"%d" % temperature)

    def choose(self, gains: Floats) -> int:
        scores = gains.astype(np.int64)
        self._randomness = self._randomness.derive(scores.astype("<i8").tobytes())
        return softmax_draw(scores, self._temperature, self._randomness)


def _shape(items: Table, eligible: Mask, size: ScheduleSettings) -> tuple[int, Floats]:
    """How many picks to pay for, and what turns each row's gain into gain per cost.

    Dividing by a tiny cost would multiply one user's say. So costs count as no less than that of
    the cheapest tenth of the items, and the gains of dearer items are scaled down to match.
    """
    count = int(np.count_nonzero(eligible))
    if size.budget is None:
        return min(size.slots, count), np.ones(items.rows)
    costs = items.costs[: items.rows]
    cheap = float(np.quantile(costs[eligible], 0.1, method="lower"))
    floor = max(cheap, size.budget / MAX_SLOTS, np.finfo(float).tiny)
    picks = min(max(math.ceil(size.budget / floor), 1), count, MAX_SLOTS)
    return picks, floor / np.maximum(costs, floor)
