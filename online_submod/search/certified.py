"""The default search: exact greedy that reads the vectors of only a few items."""

import math
from collections.abc import Iterator

import numpy as np

from online_submod.greedy.run import Run
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.objectives.base import Objective
from online_submod.objectives.logdet import LogDet, log_weight
from online_submod.request.caps import GroupCap
from online_submod.request.similarity import CopiesLast, Unlike
from online_submod.request.spacing import Spacing
from online_submod.scope.constraint import Constraint
from online_submod.search import shortlist
from online_submod.search.base import Search
from online_submod.search.batch import BatchSearch
from online_submod.search.lazy import lazy_proposals

_ROWS_PER_PICK = 8
_GROWTH = 4
# How far below the level that proves this pick the threshold is set, in deviations of relevance.
# Later picks gain less, and so need a lower threshold.
_HEADROOM = 0.2


class CertifiedSearch(Search):
    """Lazy greedy on a shortlist of the most relevant items, widened until it proves each pick.

    For the log-determinant an item gains log(1 + w) at most, and w rises with relevance. So the
    threshold that the shortlist was cut at bounds the gain of everything outside it. A pick that
    beats that bound is the one that exact greedy makes on the whole catalogue.
    """

    @classmethod
    def skips_items(cls, objective: type[Objective]) -> bool:
        return issubclass(objective, LogDet)

    def proposals(self, run: Run) -> Iterator[int]:
        if isinstance(run.objective, LogDet):
            return _Shortlist(run, run.objective).proposals()
        if run.objective.submodular:
            return lazy_proposals(run)
        return BatchSearch(self.items).proposals(run)


def _may_have_tightened(rule: Constraint) -> bool:
    """Whether the last pick may have made `rule` refuse a row that it allowed before."""
    return rule.has_just_filled if type(rule) is GroupCap else type(rule) is not Spacing


class _Shortlist:
    """Drives `shortlist.advance` for one run: applies the rules, and widens the shortlist."""

    def __init__(self, run: Run, objective: LogDet) -> None:
        self._run, self._objective = run, objective
        self._wanted = _ROWS_PER_PICK * run.k
        is_few = np.count_nonzero(run.open) <= self._wanted
        self._threshold = -math.inf if is_few else objective.relevance.threshold(self._wanted)
        self._least_cost = math.nan
        if run.costs is not None:
            costs = run.costs[: len(run.open)]
            self._least_cost = float(costs.min(where=run.open, initial=math.inf))
        # The kernel applies the similarity rule itself, and only to rows that could lead.
        self._unlike: Unlike | None = None
        self._rules: list[Constraint] = []
        for each in run.constraints:
            if self._unlike is None and isinstance(each, Unlike):
                self._unlike = each
            else:
                self._rules.append(each)
        self._has_other_preferences = any(each in self._rules for each in run.preferences)
        self._rows, self._bounds, self._state = self._admit(run.open)

    def proposals(self) -> Iterator[int]:
        run, objective, items = self._run, self._objective, self._objective.items
        objective.reserve(run.k)
        units, known, limit = self._avoided_directions()
        count, outside = known, self._outside_bound()
        while True:
            # Other rules run in Python between picks. Without any, one call makes all picks.
            steps = 1 if self._rules else run.k - len(run.picks)
            bounds, hidden = self._bounds, None
            if self._has_other_preferences:
                # Penalties can fall again, so penalised rows are hidden for this step only.
                [hidden] = run.penalties(self._rows, self._unlike).nonzero()
                kept, bounds[hidden] = bounds[hidden], shortlist.REMOVED
            picks, leader = shortlist.advance(
                self._rows,
                bounds,
                self._state,
                outside,
                steps,
                (items.vectors, items.inverse_norms, items.scores, items.arrivals),
                objective.relevance.unit,
                objective.terms.mean,
                objective.slope,
                objective.basis,
                objective.size,
                (units, known, count, limit),
            )
            if hidden is not None:
                bounds[hidden] = kept
            count += len(picks)
            objective.absorbed += len(picks)
            yield from picks.tolist()
            if len(picks) == steps:
                if any(map(_may_have_tightened, self._rules)):
                    bounds[~run.allowed(self._rows, self._unlike)] = shortlist.REMOVED
            elif self._threshold > -math.inf:
                self._widen(leader)
                outside = self._outside_bound()
            elif (
                limit < math.inf
                and isinstance(self._unlike, CopiesLast)
                and not self._has_other_preferences
            ):
                # Only copies are left, and all have the same penalty, so drop the rule.
                self._rows, self._bounds, self._state = self._admit(run.open)
                limit = math.inf
            else:
                if run.preferences:  # Every remaining row has a penalty, so preferences give way.
                    yield from lazy_proposals(run)
                return

    def _avoided_directions(self) -> tuple[Floats, int, float]:
        """Return the unit vectors to avoid, with room for k more, their count and the limit."""
        dimension = self._objective.items.vectors.shape[1]
        if self._unlike is None:
            return np.empty((self._run.k, dimension)), 0, math.inf
        known = self._unlike.units()
        units = np.empty((len(known) + self._run.k, dimension))
        if len(known):
            units[: len(known)] = known
        return units, len(known), self._unlike.limit

    def _outside_bound(self) -> float:
        """Return the highest priority that a row outside the shortlist can have."""
        if self._threshold == -math.inf:
            return -math.inf
        weight = log_weight(self._threshold, self._objective.terms.mean, self._objective.slope)
        return shortlist.priority(weight, self._least_cost)

    def _widen(self, leader: float) -> None:
        """Lower the threshold enough to prove `leader`, but grow the list by `_GROWTH` at most.

        A leader among near copies has a low gain, and proving it could take most of the catalogue,
        whereas a few more rows may hold a far better pick.
        """
        objective = self._objective
        self._wanted *= _GROWTH
        threshold = objective.relevance.threshold(self._wanted)
        if objective.slope and self._run.costs is None:
            terms = objective.terms
            enough = terms.mean + leader / objective.slope - _HEADROOM * terms.deviation
            if enough < self._threshold:
                threshold = max(threshold, enough)
        self._threshold = min(self._threshold, threshold)
        outsiders = self._run.open.copy()
        outsiders[self._rows] = False
        rows, bounds, state = self._admit(outsiders)
        self._rows = np.concatenate((self._rows, rows))
        self._bounds = np.concatenate((self._bounds, bounds))
        self._state = np.concatenate((self._state, state))

    def _admit(self, outsiders: Mask) -> tuple[Ints, Floats, Floats]:
        """Return the rows, bounds and state of the allowed `outsiders` that reach the threshold."""
        run, objective = self._run, self._objective
        rows = objective.relevance.reaching(self._threshold, outsiders)
        if self._rules:
            rows = rows[run.allowed(rows, self._unlike)]
        run.shortlist += len(rows)
        costs = np.empty(0) if run.costs is None else run.costs[rows]
        ceilings, exact = objective.relevance.ceilings(rows), not len(objective.relevance.unit)
        return rows, *shortlist.admit(ceilings, exact, costs, objective.terms.mean, objective.slope)
