"""Lazy greedy for the log-determinant on a shortlist, compiled.

A shortlist is its rows, a bound on each one's priority, and a table. An entry may start with only
a ceiling on its relevance. Fetching its vector is the dear part, so that waits until it could lead.
Its bound is then lowered in float32, and only an entry that may still lead is worked out exactly.
"""

import math

import numpy as np

from online_submod.greedy.run import MIN_COST
from online_submod.kernels.arrays import Floats, Floats32, Ints
from online_submod.kernels.jit import inner_kernel, kernel
from online_submod.kernels.prefetch import ROWS_AHEAD, prefetch_row
from online_submod.kernels.products import product
from online_submod.objectives.logdet import log_weight
from online_submod.objectives.volume import (
    Basis,
    absorb,
    log_form,
    lower_form,
    rough_form,
    softplus,
)
from online_submod.request.similarity import TOO_CLOSE, compare

# The table's columns. SEEN counts the picks that FORM takes into account, and SCREENED those that
# ROUGH does, which is a bound on it.
RELEVANCE, LOG_WEIGHT, FORM, SEEN, ROUGH, SCREENED, COST, COMPARED = range(8)
UNSCORED = -1  # In SCREENED, while RELEVANCE is a ceiling.
GONE = -math.inf
_QUEUE = 128
_FORM_MARGIN = 1e-6
_ROUGH_MARGIN = 1e-9

TableArrays = tuple[Floats32, Floats, Floats, Ints]
"""The catalogue's vectors, inverse norms, scores and arrivals."""
Distance = tuple[Floats, int, int, float]
"""Directions, how many came before the shortlist's picks, how many in all, and the top cosine."""


@kernel
def priority(log_term: float, cost: float) -> float:
    """Ranks as the gain log(1 + e^log_term) does, or as the gain per cost if `cost` is given."""
    return log_term if math.isnan(cost) else softplus(log_term) / max(cost, MIN_COST)


@kernel
def admit(
    ceilings: Floats, exact: bool, costs: Floats, mean: float, slope: float
) -> tuple[Floats, Floats]:
    """Bounds and table for newcomers. With empty `costs` they rank by gain."""
    bounds, table = np.empty(len(ceilings)), np.empty((len(ceilings), 8))
    for i, ceiling in enumerate(ceilings):
        table[i, RELEVANCE] = ceiling
        table[i, LOG_WEIGHT] = log_weight(ceiling, mean, slope)
        table[i, FORM], table[i, SEEN], table[i, COMPARED] = 1.0, 0, 0
        table[i, ROUGH], table[i, SCREENED] = 1 + _ROUGH_MARGIN, 0 if exact else UNSCORED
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
    columns: TableArrays,
    unit: Floats,
    mean: float,
    slope: float,
    basis: Basis,
    size: int,
    distance: Distance,
) -> tuple[Ints, float]:
    """Pick and absorb up to `steps` rows, for as long as the best one beats `outside`.

    No row off the shortlist has a priority above `outside`. Returns the picks, and the priority
    of the last row that led.
    """
    (vectors, inverses, _, _), (units, known, count, limit) = columns, distance
    picks, queue = np.empty(steps, np.int64), np.empty(_QUEUE, np.int64)
    scratch, lead = np.empty(vectors.shape[1]), GONE
    for step in range(steps):
        near = units, known, count + step, limit
        entries, terms = (rows, bounds, table), (unit, mean, slope)
        _leader(entries, columns, terms, basis, size, near, queue, scratch, False)
        best = _leader(entries, columns, terms, basis, size, near, queue, scratch, True)
        lead = bounds[best] if best >= 0 else GONE
        if lead <= outside:
            return picks[:step], lead
        row = picks[step] = rows[best]
        absorb(basis, size, vectors[row], inverses[row], table[best, LOG_WEIGHT])
        for j in range(vectors.shape[1]):
            units[count + step, j] = vectors[row, j] * inverses[row]
        bounds[best] = GONE
        size += 1
    return picks, lead


@inner_kernel
def _leader(
    entries: tuple[Ints, Floats, Floats],
    columns: TableArrays,
    terms: tuple[Floats, float, float],
    basis: Basis,
    size: int,
    distance: Distance,
    queue: Ints,
    scratch: Floats,
    is_exact: bool,
) -> int:
    """The best entry, or -1. Brings up to date every entry that could have been.

    A pass that is not exact goes by rough bounds alone, and leaves little for the exact one.
    """
    (rows, bounds, table), (unit, mean, slope) = entries, terms
    (vectors, inverses, scores, arrivals), (units, known, count, limit) = columns, distance
    best, lead, clear = -1, GONE, _clear_form(basis[2], size, limit)
    # The old leader goes first: it is likely to stay near the top and so spare the others.
    queue[0] = _argmax(bounds)
    queued, position = min(len(bounds), 1), 0
    while queued:
        fetched = 0
        for turn in range(queued):
            while fetched < min(turn + ROWS_AHEAD, queued):
                if not is_exact and bounds[queue[fetched]] >= lead:
                    ahead = rows[queue[fetched]]
                    prefetch_row(vectors, ahead)
                    prefetch_row(inverses, ahead)
                    prefetch_row(scores, ahead)
                fetched += 1
            i = queue[turn]
            row, entry = rows[i], table[i]
            if bounds[i] < lead or bounds[i] == GONE:
                continue
            vector, inverse = vectors[row], inverses[row]
            if entry[SCREENED] == UNSCORED:
                entry[RELEVANCE] = scores[row] + product(vector, unit) * inverse
                entry[LOG_WEIGHT], entry[SCREENED] = log_weight(entry[RELEVANCE], mean, slope), 0
                bounds[i] = priority(entry[LOG_WEIGHT], entry[COST])
            if entry[SCREENED] < size and bounds[i] >= lead:
                rough = rough_form(
                    basis[3], size, vector, inverse, entry[ROUGH], int(entry[SCREENED])
                )
                entry[ROUGH], entry[SCREENED] = rough, size
                bounds[i] = min(
                    bounds[i], priority(entry[LOG_WEIGHT] + math.log(rough), entry[COST])
                )
            if not is_exact:
                lead = max(lead, bounds[i])
                continue
            if entry[SEEN] < size and bounds[i] >= lead:
                form = lower_form(basis[0], size, vector, inverse, entry[FORM], int(entry[SEEN]))
                entry[FORM], entry[SEEN], entry[ROUGH] = form, size, form + _ROUGH_MARGIN
                term = log_form(basis, size, vector, inverse, form, entry[LOG_WEIGHT], scratch)
                bounds[i] = priority(entry[LOG_WEIGHT] + term, entry[COST])
            if bounds[i] > lead or (
                bounds[i] == lead
                and (entry[RELEVANCE], -arrivals[row])
                > (table[best, RELEVANCE], -arrivals[rows[best]])
            ):
                if limit < 2:
                    seen = int(entry[COMPARED])
                    upto = max(seen, known) if entry[FORM] > clear else count
                    entry[COMPARED] = compare(vector, inverse, units, seen, upto, limit)
                if entry[COMPARED] == TOO_CLOSE:
                    bounds[i] = GONE
                else:
                    best, lead = i, bounds[i]
        queued = 0
        while position < len(bounds) and queued < len(queue):
            queue[np.uintp(queued)] = position
            queued += bounds[np.uintp(position)] >= lead
            position += 1
    return best


@inner_kernel
def _clear_form(gains: Floats, size: int, limit: float) -> float:
    """An item whose form is above this has no cosine above `limit` with a pick in the basis.

    A pick of weight w at cosine c leaves a form of 1 − c²·w/(1 + w) at most, and it gained
    log(1 + w) at most.
    """
    least = math.inf
    for pick in range(size):
        least = min(least, gains[pick])
    return 1 + max(limit, 0.0) ** 2 * math.expm1(-least) + _FORM_MARGIN


@inner_kernel
def _argmax(values: Floats) -> int:
    best, highest = 0, GONE
    for i in range(len(values)):
        if values[i] > highest:
            best, highest = i, values[i]
    return best
