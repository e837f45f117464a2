"""Lazy greedy for the log-determinant on a shortlist, compiled.

A shortlist is three parallel arrays: the rows, an upper bound on each one's priority, and a matrix
of state. Fetching a vector is the expensive step, so an entry is refined in stages, each only while
its bound could still lead:

- Its relevance, which may start as a ceiling, is computed exactly.
- An upper bound on its form (see `objectives/volume.py`) is computed in float32.
- Its form is computed exactly, in float64.
- It is compared with the directions that the similarity rule avoids.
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

# The columns of `state`. FORM is the exact form under the first SEEN picks, and ROUGH is an upper
# bound on the form under the first SCREENED. COST is NaN when ranking by gain. COMPARED counts the
# avoided directions that the entry has been compared with, or is TOO_CLOSE.
RELEVANCE, LOG_WEIGHT, FORM, SEEN, ROUGH, SCREENED, COST, COMPARED = range(8)
UNSCORED = -1  # The value of SCREENED while RELEVANCE is still a ceiling.
REMOVED = -math.inf  # The bound of an entry that was picked or refused.
_QUEUE = 128
_FORM_MARGIN = 1e-6
_ROUGH_MARGIN = 1e-9

TableArrays = tuple[Floats32, Floats, Floats, Ints]
"""The catalogue's vectors, inverse norms, scores and arrivals."""
Avoided = tuple[Floats, int, int, float]
"""The similarity rule's state.

It holds the unit vectors to avoid, how many of them precede this run's picks, how many there are in
all, and the highest cosine allowed.
"""


@kernel
def priority(log_term: float, cost: float) -> float:
    """Return a value that ranks as the gain log(1 + e^log_term) does, per `cost` unless NaN."""
    return log_term if math.isnan(cost) else softplus(log_term) / max(cost, MIN_COST)


@kernel
def admit(
    ceilings: Floats, exact: bool, costs: Floats, mean: float, slope: float
) -> tuple[Floats, Floats]:
    """Return the bounds and state of new entries. If `costs` is empty, they rank by gain."""
    bounds, state = np.empty(len(ceilings)), np.empty((len(ceilings), 8))
    for i, ceiling in enumerate(ceilings):
        state[i, RELEVANCE] = ceiling
        state[i, LOG_WEIGHT] = log_weight(ceiling, mean, slope)
        state[i, FORM], state[i, SEEN], state[i, COMPARED] = 1.0, 0, 0
        state[i, ROUGH], state[i, SCREENED] = 1 + _ROUGH_MARGIN, 0 if exact else UNSCORED
        state[i, COST] = costs[i] if len(costs) else np.nan
        bounds[i] = priority(state[i, LOG_WEIGHT], state[i, COST])
    return bounds, state


@kernel
def advance(
    rows: Ints,
    bounds: Floats,
    state: Floats,
    outside: float,
    steps: int,
    columns: TableArrays,
    unit: Floats,
    mean: float,
    slope: float,
    basis: Basis,
    size: int,
    avoided: Avoided,
) -> tuple[Ints, float]:
    """Pick and absorb up to `steps` rows, for as long as the best one beats `outside`.

    No row off the shortlist has a priority above `outside`. Returns the picks, and the priority
    of the last row that led.
    """
    (vectors, inverses, _, _), (units, known, count, limit) = columns, avoided
    picks, queue = np.empty(steps, np.int64), np.empty(_QUEUE, np.int64)
    scratch, lead = np.empty(vectors.shape[1]), REMOVED
    for step in range(steps):
        near = units, known, count + step, limit
        entries, terms = (rows, bounds, state), (unit, mean, slope)
        _leader(entries, columns, terms, basis, size, near, queue, scratch, False)
        best = _leader(entries, columns, terms, basis, size, near, queue, scratch, True)
        lead = bounds[best] if best >= 0 else REMOVED
        if lead <= outside:
            return picks[:step], lead
        row = picks[step] = rows[best]
        absorb(basis, size, vectors[row], inverses[row], state[best, LOG_WEIGHT])
        for j in range(vectors.shape[1]):
            units[count + step, j] = vectors[row, j] * inverses[row]
        bounds[best] = REMOVED
        size += 1
    return picks, lead


@inner_kernel
def _leader(
    entries: tuple[Ints, Floats, Floats],
    columns: TableArrays,
    terms: tuple[Floats, float, float],
    basis: Basis,
    size: int,
    avoided: Avoided,
    queue: Ints,
    scratch: Floats,
    is_exact: bool,
) -> int:
    """Return the index of the best entry, or -1, after refining every entry that could lead.

    Unless `is_exact`, the pass only lowers the float32 bounds, which leaves little work for the
    exact pass that follows.
    """
    (rows, bounds, state), (unit, mean, slope) = entries, terms
    (vectors, inverses, scores, arrivals), (units, known, count, limit) = columns, avoided
    best, lead, safe_form = -1, REMOVED, _safe_form(basis[2], size, limit)
    # Start with the highest bound: it is likely to stay high, and so to rule out the others.
    queue[0] = _argmax(bounds)
    queued, next_entry = min(len(bounds), 1), 0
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
            row, entry = rows[i], state[i]
            if bounds[i] < lead or bounds[i] == REMOVED:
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
                > (state[best, RELEVANCE], -arrivals[rows[best]])
            ):
                # Without a similarity rule, the limit is infinite.
                if limit < 2:
                    seen = int(entry[COMPARED])
                    upto = max(seen, known) if entry[FORM] > safe_form else count
                    entry[COMPARED] = compare(vector, inverse, units, seen, upto, limit)
                if entry[COMPARED] == TOO_CLOSE:
                    bounds[i] = REMOVED
                else:
                    best, lead = i, bounds[i]
        queued = 0
        while next_entry < len(bounds) and queued < len(queue):
            queue[np.uintp(queued)] = next_entry
            queued += bounds[np.uintp(next_entry)] >= lead
            next_entry += 1
    return best


@inner_kernel
def _safe_form(gains: Floats, size: int, limit: float) -> float:
    """Return a form above which an item has no cosine above `limit` with a pick in the basis.

    A pick of weight w at cosine c leaves a form of 1 − c²·w/(1 + w) at most, and it gained
    log(1 + w) at most.
    """
    least = math.inf
    for pick in range(size):
        least = min(least, gains[pick])
    return 1 + max(limit, 0.0) ** 2 * math.expm1(-least) + _FORM_MARGIN


@inner_kernel
def _argmax(values: Floats) -> int:
    best, highest = 0, REMOVED
    for i in range(len(values)):
        if values[i] > highest:
            best, highest = i, values[i]
    return best
