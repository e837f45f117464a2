"""Balanced relevance: a weighted sum of terms, on a scale that the best eligible items set."""

import math
from typing import Any

import numpy as np

from online_submod.errors import InputError
from online_submod.inputs import checks, frames
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.kernels.jit import kernel
from online_submod.relevance.terms import TERMS, Personal
from online_submod.relevance.values import (
    BoundedRelevance,
    KnownRelevance,
    Relevance,
    SparseRelevance,
)
from online_submod.scope.scope import Scope
from online_submod.session import Balance
from online_submod.store.magnitude import Magnitude

MAX_WEIGHT = 1e6
_HIGH_RANK, _LOW_RANK = 10, 200
# If near copies of one story fill half of a small catalogue, the median is one of them. So the
# middle rank is at least this, where there are enough items.
_LEAST_MIDDLE_RANK = 40
_LOG_WEIGHT_AT_LOW_RANK = 2.0
_LOG_ODDS_PER_STEP = 0.5


def checked_weights(name: str, given: Any) -> dict[str, float]:
    """Return a weight for every term: the given one, or else the term's default."""
    weights = {term: kind.default_weight for term, kind in TERMS.items()}
    for term, weight in frames.as_mapping(name, given).items():
        if term not in TERMS:
            raise InputError("invalid_value", f"{name} has {term!r:.60}; use {', '.join(TERMS)}")
        if weight is not None:
            weights[term] = checks.number(f"{name}.{term}", weight, 0, MAX_WEIGHT)
    return weights


def typical_score(scope: Scope) -> float:
    """Return the geometric mean of the absolute nonzero scores that this request uses."""
    if not scope.own_scores:
        return scope.items.magnitude.mean
    rows = np.flatnonzero(scope.items.live) if scope.rescored is None else scope.rescored
    return Magnitude(scope.scores[rows].tolist()).mean


class WeightedSum:
    """The balanced relevance of one request, without the terms that are 0 for every item."""

    def __init__(self, scope: Scope, balance: Balance) -> None:
        self._scope = scope
        terms = {name: TERMS[name](scope, balance) for name, w in balance.weights.items() if w}
        self._terms = {n: (balance.weights[n], term) for n, term in terms.items() if term.applies}

    def parts(self, rows: Ints) -> dict[str, Floats]:
        """Return each term's weighted values for the rows, by the term's name."""
        return {name: weight * term.values(rows) for name, (weight, term) in self._terms.items()}

    def values(self, rows: Ints) -> Floats:
        return sum(self.parts(rows).values(), np.zeros(len(rows)))

    def relevance(self, wanted: Mask, may_bound: bool) -> Relevance:
        """Return the relevance of the `wanted` rows. `may_bound` allows bounds, not a full pass."""
        if self._scope.advice is not None and self._terms.keys() == {"personal"}:
            weight, term = self._terms["personal"]
            assert isinstance(term, Personal)
            leaders, values = self._scope.advice.rows, weight * term.in_order
            return SparseRelevance(leaders, values, lambda rows: weight * term.values(rows))
        if may_bound and "query" in self._terms:
            rounding = 1e-12 * sum(weight for weight, _ in self._terms.values())
            ceilings = initial_ceilings(wanted, rounding)
            for weight, term in self._terms.values():
                term.add_ceilings(weight, ceilings)
            return BoundedRelevance(ceilings, self.values)
        rows = np.flatnonzero(wanted)
        return KnownRelevance(rows, self.values(rows))

    def scale(self, relevance: Relevance, eligible: Mask, diversity: float) -> tuple[float, float]:
        """Return the mean and deviation that turn this relevance into log weights.

        The personal term is in log odds, which have a natural unit, so it uses a fixed step.
        Without that term, or when a query competes with it, the step is measured by `local_scale`.
        """
        arrivals = self._scope.items.arrivals
        if "personal" not in self._terms or "query" in self._terms:
            return local_scale(relevance, eligible, arrivals, diversity)
        last = relevance.of(relevance.top(_HIGH_RANK, eligible, arrivals))[-1]
        step = self._terms["personal"][0] * _LOG_ODDS_PER_STEP / Personal.LOG_ODDS
        return _mean_and_deviation_for(last - step, step, diversity)


@kernel
def initial_ceilings(wanted: Mask, start: float) -> Floats:
    """Return `np.where(wanted, start, -inf)`, without a branch that a mask would mispredict."""
    ceilings = np.empty(len(wanted))
    for row in range(len(wanted)):
        ceilings[row] = start if wanted[row] else -math.inf
    return ceilings


def local_scale(
    relevance: Relevance, eligible: Mask, arrivals: Ints, diversity: float
) -> tuple[float, float]:
    """Return the mean and deviation for which log w = 2 + (1 − d)/d · (r − r₂₀₀) / (r₁₀ − r₂₀₀).

    Here d is the diversity, rₙ is the n-th highest relevance among the eligible items, and the
    denominator is called the step. With under 400 eligible items, r₂₀₀ is not among the good ones,
    so the step uses the median instead, and is at least a quarter of the range.
    """
    count = int(np.count_nonzero(eligible))
    if not count:
        return 0.0, 0.0
    is_small = count < 2 * _LOW_RANK
    best = relevance.of(relevance.top(count if is_small else _LOW_RANK, eligible, arrivals))
    low = best[min(count, _LOW_RANK) - 1]
    middle = count // 2 if count < _LEAST_MIDDLE_RANK else max(count // 2, _LEAST_MIDDLE_RANK - 1)
    step = best[min(count, _HIGH_RANK) - 1] - (best[middle] if is_small else low)
    if is_small or step <= 0:  # If ties make the step 0, only the range can set it.
        lowest = best[-1]
        if best[0] == lowest and not is_small:
            lowest = relevance.of(np.flatnonzero(eligible)).min()
        step = max(step, (best[0] - lowest) / 4)
    return _mean_and_deviation_for(low, step, diversity)


def _mean_and_deviation_for(low: float, step: float, diversity: float) -> tuple[float, float]:
    """Return the scale at which log w is 2 at `low`, and rises by (1 − d)/d for each `step`."""
    deviation = 2 * diversity * float(step)
    if deviation < 1e-300 or diversity == 1:
        return float(low), deviation * (diversity == 1)
    return float(low) - _LOG_WEIGHT_AT_LOW_RANK * deviation / (2 * (1 - diversity)), deviation
