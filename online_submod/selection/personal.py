"""The personal part of a select: the visitor's history, and the ranking that greedy works on."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from online_submod.greedy.run import Run
from online_submod.inputs import checks, frames
from online_submod.kernels.arrays import Mask
from online_submod.relevance.values import nearest
from online_submod.request.fields import Request
from online_submod.request.similarity import Unlike
from online_submod.request.visitor import Quota
from online_submod.scope.scope import Scope
from online_submod.session import Pick, SessionTerms
from online_submod.store.table import Id

DEFAULT_TASTE = 0.2
_MATCHES = 200  # With a query, this many of its best matches, plus k, join the candidates.
_MAX_WIDENINGS = 6


def is_personal(request: Request, scope: Scope, liked: Sequence[Pick], has_query: bool) -> bool:
    """Whether the personal feed ranks this first page.

    It does for any request about a visitor, and where `weights` asks for it. For other requests it
    does only if nothing else (a query, scores, freshness or coverage) would rank the items.
    """
    if scope.audience is None:
        return False
    if (
        request.user is not None
        or request.recent is not None
        or likes_only_bare_items(request, liked)
    ):
        return True
    weights = {} if request.weights is None else frames.as_mapping("weights", request.weights)
    if weights.get("personal") is not None:
        return bool(weights["personal"])
    has_scores = scope.own_scores or scope.items.magnitude.mean
    has_scores = has_scores or isinstance(request.candidates, Mapping)
    has_scores = has_scores or frames.is_pandas(request.candidates, "Series")
    return not (
        has_query or has_scores or weights.get("freshness") or request.objective == "coverage"
    )


def likes_only_bare_items(request: Request, liked: Sequence[Pick]) -> bool:
    """Whether the request has `like`, but none of the liked items has a vector."""
    return (request.like is not None or bool(liked)) and all(x.vector is None for x in liked)


def _named(request: Request, liked: Sequence[Pick]) -> Iterable[Id]:
    """Return the ids in `like`, live or not. For a mask or a spent iterator, those of `liked`."""
    given = [] if request.like is None else frames.listed("like", request.like)
    if not given or frames.is_mask(given):
        return [pick.id for pick in liked]
    return checks.several(given, "like")


class Personalisation:
    """The personal part of one select."""

    def __init__(self, request: Request, terms: SessionTerms, scope: Scope) -> None:
        """Set `scope.viewer`. This must precede the rules, since the similarity rules read it."""
        assert scope.audience is not None
        self._scope, self._audience, self._widenings = scope, scope.audience, 0
        recent, self._taste = request.checked("recent", []), request.checked("taste")
        self._quota: Quota | None = None
        if likes_only_bare_items(request, terms.liked):
            # With no vector to query by, the liked items are treated as the visitor's own.
            if liked := [id for id in _named(request, terms.liked) if self._audience.knows(id)]:
                recent, self._taste = recent + liked, 1.0
            elif request.like is not None:
                scope.warn("ignored_field", "it names no item that the feed knows", cause="like")
        hiding = request.checked("hide_s", math.inf)
        scope.viewer = self._viewer = self._audience.viewer(
            request.user, scope.now, recent, hiding, focused=self._taste == 1
        )

    @classmethod
    def applies(cls, request: Request, terms: SessionTerms, scope: Scope) -> bool:
        has_visitor = request.user is not None or request.recent is not None
        has_weight = terms.balance is not None and terms.balance.weights["personal"] > 0
        return scope.audience is not None and (has_visitor or has_weight)

    def seek_advice(self, eligible: Mask) -> None:
        """Set `scope.advice`. With a query, the personal feed also scores its best matches."""
        scope, k = self._scope, min(self._scope.k, len(eligible))
        if self._taste is not None:
            self._taste_quota = math.ceil(self._taste * k - 1e-9)
        else:  # By default, a list with a query has no quota, and nor has a very short one.
            self._taste_quota = math.floor(DEFAULT_TASTE * k) if scope.query is None else 0
        if k and eligible.any():
            matches = None if scope.query is None else nearest(scope.query, _MATCHES + k, eligible)
            scope.advice = self._audience.advise(
                self._viewer, eligible, k, self._taste_quota, matches
            )

    def revise(self, run: Run) -> bool:
        """Revise the ranking or the rules after a run. Returns whether greedy must run again."""
        return self._scope.advice is not None and (self._widen(run) or self._enforce_taste(run))

    def _widen(self, run: Run) -> bool:
        """Ask the advisers for more candidates if the rules forced a pick beyond their best.

        The run is replayed to find the rows that were allowed at that pick. Returns whether the
        ranking gained a row.
        """
        scope, advice = self._scope, self._scope.advice
        rules = [each for each in scope.constraints if not isinstance(each, Unlike | Quota)]
        if advice is None or not rules or self._widenings == _MAX_WIDENINGS:
            return False
        if not self._widenings:
            self._asked_about = {*scope.pins.values(), *advice.rows[: 2 * run.k].tolist()}
        self._widenings += 1
        replay = Run(run.objective, run.eligible, run.k, rules)
        for row in run.picks:
            if row not in self._asked_about:
                rows, allowed = replay.feasible(), np.zeros(len(run.eligible), np.bool_)
                allowed[rows[replay.preferred(rows)]] = True
                has_more = advice.widen(allowed)
                self._asked_about.update(advice.rows[allowed[advice.rows]][: 2 * run.k].tolist())
                if has_more:
                    return True
            replay.hold(row)
        return False

    def _enforce_taste(self, run: Run) -> bool:
        """Add or tighten a quota if the run has too few picks to taste. Returns whether it did.

        The ranking has enough such items in its first k, but the rules may have skipped them.
        """
        scope = self._scope
        if (
            scope.advice is None
            or not self._taste_quota
            or (self._quota and self._quota.members_first)
        ):
            return False
        rows = scope.advice.to_taste
        minimum = min(self._taste_quota, len(rows), len(run.picks))
        if len({*run.picks}.intersection(rows.tolist())) >= minimum:
            return False
        if self._quota is None:
            self._quota = Quota(scope, rows, minimum, len(run.picks))
            scope.constrain(self._quota, "taste")
        else:  # Other picks used up a cap or the budget before the quota applied.
            self._quota.members_first = True
        return True
