"""The terms of balanced relevance. Each lies between -1 and 1, so that weights can be compared."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from online_submod.ipe.simd import CEILING_SCALE
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.kernels.jit import brief_kernel, kernel
from online_submod.scope.scope import Scope
from online_submod.session import Balance


class Term(ABC):
    """One component of balanced relevance, for one request."""

    default_weight: ClassVar[float]

    def __init__(self, scope: Scope, balance: Balance) -> None:
        self.scope, self.balance = scope, balance

    @property
    def applies(self) -> bool:
        """False if the term is 0 for every item, so that it can be skipped."""
        return True

    @abstractmethod
    def values(self, rows: Ints) -> Floats:
        """Return exact values. A row's value must not depend on which other rows are passed."""

    def add_ceilings(self, weight: float, totals: Floats) -> None:
        """Add an upper bound on the weighted value to each row's total.

        The default adds the exact values. Override it if a bound is cheaper to compute.
        """
        totals += weight * self.values(np.arange(len(totals)))


class Cosine(Term):
    """The cosine with the query."""

    default_weight = 1.0

    @property
    def applies(self) -> bool:
        return self.scope.query is not None

    def values(self, rows: Ints) -> Floats:
        assert self.scope.query is not None
        return self.scope.query.cosines(rows)

    def add_ceilings(self, weight: float, totals: Floats) -> None:
        assert self.scope.query is not None
        ceilings, embedded = self.scope.query.scan.ceilings, self.scope.items.has_vector
        add_cosines(totals, weight / CEILING_SCALE, ceilings, embedded)


class Score(Term):
    """s / (|s| + p), for a score s and the typical score p, so the unit of scores cancels."""

    default_weight = 0.25

    @property
    def applies(self) -> bool:
        return self.balance.typical_score > 0

    def values(self, rows: Ints) -> Floats:
        values = np.zeros(len(rows))
        add_scores(values, 1.0, self.scope.scores[rows], self.balance.typical_score)
        return values

    def add_ceilings(self, weight: float, totals: Floats) -> None:
        add_scores(totals, weight, self.scope.scores, self.balance.typical_score)


class Freshness(Term):
    """1 for a new item, halved for each half-life of its age."""

    default_weight = 0.0

    def values(self, rows: Ints) -> Floats:
        return freshness_values(
            self.scope.published[rows], self.balance.now, self.balance.half_life_s
        )

    def add_ceilings(self, weight: float, totals: Floats) -> None:
        rate = math.log(2) / self.balance.half_life_s
        add_freshness_ceilings(totals, weight, self.scope.published, self.balance.now, rate)


class Personal(Term):
    """The personal feed's ranking: 1 for its best item, and near 0 at `LOG_ODDS` below that."""

    default_weight = 0.0  # A personal request sets its own default, in `selection/opening.py`.
    LOG_ODDS = 16.0

    @property
    def applies(self) -> bool:
        return self.scope.advice is not None and len(self.scope.advice.rows) > 0

    def values(self, rows: Ints) -> Floats:
        return lookup_sorted(rows, *self._by_row)

    def add_ceilings(self, weight: float, totals: Floats) -> None:
        assert self.scope.advice is not None
        totals[self.scope.advice.rows] += weight * self.in_order

    @cached_property
    def in_order(self) -> Floats:
        """The values of `scope.advice.rows`, in the same order, which is descending."""
        assert self.scope.advice is not None
        return log_odds_to_values(self.scope.advice.scores, self.LOG_ODDS)

    @cached_property
    def _by_row(self) -> tuple[Ints, Floats]:
        assert self.scope.advice is not None
        order = self.scope.advice.rows.argsort()
        return self.scope.advice.rows[order], self.in_order[order]


TERMS: dict[str, type[Term]] = {
    "query": Cosine,
    "score": Score,
    "freshness": Freshness,
    "personal": Personal,
}


@brief_kernel
def log_odds_to_values(scores: Floats, unit: float) -> Floats:
    """Map descending log odds to (0, 1], linearly down to 0.1 and by a hyperbola below that.

    Candidates that are far behind thus keep their order, and stay above the 0 of all other items.
    """
    values = np.empty(len(scores))
    for i, score in enumerate(scores):
        gap = (scores[0] - score) / unit
        values[i] = 1 - gap if gap < 0.9 else 0.09 / gap
    return values


@brief_kernel
def lookup_sorted(rows: Ints, known: Ints, values: Floats) -> Floats:
    """Return each row's entry of `values`, or 0 if it is not in `known`, which must ascend."""
    found = np.zeros(len(rows))
    for i, at in enumerate(np.searchsorted(known, rows)):
        if at < len(known) and known[at] == rows[i]:
            found[i] = values[at]
    return found


@kernel
def add_cosines(totals: Floats, factor: float, ceilings: NDArray[np.int16], embedded: Mask) -> None:
    for row in range(min(len(totals), len(ceilings))):
        totals[row] += factor * ceilings[row] * embedded[row]


@kernel
def add_scores(totals: Floats, weight: float, scores: Floats, typical: float) -> None:
    for row in range(len(totals)):
        half = scores[row] / 2  # Halved, so that the sum below cannot overflow.
        totals[row] += weight * (half / max(abs(half) + typical / 2, 5e-324))


@kernel
def freshness_values(published: Floats, now: float, half_life: float) -> Floats:
    left = np.empty(len(published))
    for i, time in enumerate(published):
        left[i] = np.exp2(min(time - now, 0.0) / half_life)
    return left


@kernel
def add_freshness_ceilings(
    totals: Floats, weight: float, published: Floats, now: float, rate: float
) -> None:
    """Bound e⁻ˣ from above by 1 over the truncated series of eˣ, which vectorises unlike `exp`."""
    for row in range(len(totals)):
        x = max(now - published[row], 0.0) * rate
        totals[row] += weight / (1 + x * (1 + x * (0.5 + x * (1 / 6 + x * (1 / 24 + x / 120)))))
