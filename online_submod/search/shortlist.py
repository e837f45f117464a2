"""Lazy greedy for the log-determinant on a shortlist, compiled."""

import math

import numpy as np

from online_submod.arrays import Floats, Floats32, Ints
from online_submod.jit import kernel
from online_submod.objectives.logdet import log_weight
from online_submod.objectives.volume import (
    absorb,
    careful_log_form,
    is_trusted,
    lower_form,
    softplus,
)
from online_submod.prefetch import ROWS_AHEAD, prefetch_row
from online_submod.run import MIN_COST

# A shortlist is its rows, a bound on each one's priority, and a table with these columns.
RELEVANCE, LOG_WEIGHT, FORM, SEEN, COST = range(5)
GONE = -math.inf
_QUEUE = 128


@kernel
def priority(log_term: float, cost: float) -> float:
    """Ranks as the gain log(1 + e^log_term) does, or as the gain per cost if `cost` is given."""
    return log_term if math.isnan(cost) else softplus(log_term) / max(cost, MIN_COST)


@kernel
def admit(relevance: Floats, costs: Floats, mean: float, slope: float) -> tuple[Floats, Floats]:
    """Bounds and table for newcomers, which have seen no pick. Empty `costs`: rank by gain."""
    bounds, table = np.empty(len(relevance)), np.empty((len(relevance), 5))
    for i, value in enumerate(relevance):
        table[i, RELEVANCE] = value
        table[i, LOG_WEIGHT] = log_weight(value, mean, slope)
        table[i, FORM], table[i, SEEN] = 1.0, 0
        table[i, COST] = costs[i] if len(costs) else np.nan
        bounds[i] = priority(table[i, LOG_WEIGHT], table[i, COST])
    return bounds, table


@kernel
def advance(
    rows: Ints,
    bounds: Floats,
    table: Floats,
    outside: float,
    steps: int,
    vectors: Floats32,
    inverses: Floats,
    arrivals: Ints,
    factors: Floats,
    axes: Floats,
    gains: Floats,
    size: int,
) -> tuple[Ints, float]:
    """Pick and absorb up to `steps` rows, for as long as the best one beats `outside`.

    No row off the shortlist has a priority above `outside`. Returns the picks, and the priority
    of the last row that led.
    """
    picks = np.empty(steps, np.int64)
    queue = np.empty(_QUEUE, np.int64)
    best_bound = GONE
    for step in range(steps):
        best, best_bound = -1, GONE
        # The old leader goes first: it is likely to stay near the top and so spare the others.
        queue[0] = np.argmax(bounds) if len(bounds) else 0
        queued, position = min(len(bounds), 1), 0
        while queued:
            for turn in range(queued):
                if turn + ROWS_AHEAD < queued:
                    _prefetch(vectors, inverses, rows[queue[turn + ROWS_AHEAD]])
                i = queue[turn]
                if bounds[i] < best_bound or bounds[i] == GONE:
                    continue
                if table[i, SEEN] < size:
                    row, seen, form = rows[i], int(table[i, SEEN]), table[i, FORM]
                    form = lower_form(factors, size, vectors, row, inverses[row], form, seen)
                    table[i, FORM], table[i, SEEN] = form, size
                    if is_trusted(form, table[i, LOG_WEIGHT]):
                        log_form = math.log(form)
                    else:
                        log_form = careful_log_form(axes, gains, size, vectors[row], inverses[row])
                    bounds[i] = priority(table[i, LOG_WEIGHT] + log_form, table[i, COST])
                if bounds[i] > best_bound or (
                    bounds[i] == best_bound
                    and (table[i, RELEVANCE], -arrivals[rows[i]])
                    > (table[best, RELEVANCE], -arrivals[rows[best]])
                ):
                    best, best_bound = i, bounds[i]
            queued, position = _enqueue(bounds, position, best_bound, queue)
        if best < 0 or best_bound <= outside:
            return picks[:step], best_bound
        row = picks[step] = rows[best]
        absorb(factors, axes, gains, size, vectors[row], inverses[row], table[best, LOG_WEIGHT])
        bounds[best] = GONE
        size += 1
    return picks, best_bound


@kernel
def _enqueue(bounds: Floats, position: int, level: float, queue: Ints) -> tuple[int, int]:
    """Fill `queue` with the next entries at `level`. Returns the count and the position."""
    queued = 0
    while position < len(bounds) and queued < len(queue):
        queue[queued] = position
        queued += bounds[position] >= level
        position += 1
    return queued, position


@kernel
def _prefetch(vectors: Floats32, inverses: Floats, row: int) -> None:
    prefetch_row(vectors, row)
    prefetch_row(inverses, row)
