"""The terms that a first page fixes for its whole session: what is relevant, and how it counts."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from online_submod.errors import InputError
from online_submod.inputs import frames
from online_submod.inputs.text import text_vector
from online_submod.inputs.vectors import unit_query
from online_submod.kernels.arrays import Floats
from online_submod.relevance.balanced import checked_weights
from online_submod.request.fields import DEFAULTS, Request
from online_submod.scope.scope import Scope
from online_submod.selection.personal import is_personal, likes_only_bare_items
from online_submod.session import Balance, Pick, SessionTerms

_DAY_S = 86_400.0
_FIXED = "the session's first page has fixed it"


def opening_terms(request: Request, scope: Scope) -> SessionTerms:
    """Return a first page's terms. `mean` and `deviation` are NaN until the plan measures them."""
    liked = () if request.like is None else _liked(request, scope)
    query = _query(request, liked, scope)
    terms = SessionTerms(
        objective=request.objective or "logdet",
        query=query,
        diversity=request.checked("diversity", DEFAULTS.diversity),
        topics=request.checked("topics"),
        mean=math.nan,
        deviation=math.nan,
        balance=_balance(request, scope, liked, query is not None),
        liked=liked,
    )
    _warn_of_unused_fields(request, terms, scope)
    return terms


def warn_of_changes(request: Request, terms: SessionTerms, scope: Scope) -> None:
    """Warn of each field in which a later page differs from the terms that the first fixed."""
    fixed: dict[str, Any] = {
        "query": terms.query,
        "diversity": terms.diversity,
        "objective": terms.objective,
        "topics": terms.topics,
        "weights": terms.balance and terms.balance.weights,
        "half_life_s": terms.balance and terms.balance.half_life_s,
    }
    for name, value in fixed.items():
        if getattr(request, name) is None or (name == "query" and (request.text or terms.liked)):
            continue
        if name == "weights" and (request.user is not None or (value and value["personal"])):
            continue  # A personal list has other default weights, so these cannot be compared.
        with suppress(InputError):
            if np.array_equal(request.checked(name), value):
                continue
        scope.warn("ignored_field", _FIXED, cause=name)
    liked = () if request.like is None else _liked(request, scope)
    if {pick.id for pick in liked} - {pick.id for pick in terms.liked}:
        scope.warn("ignored_field", _FIXED, cause="like")
    if request.text is not None:
        query = _query(request, terms.liked, scope)
        if query is None or terms.query is None or not np.array_equal(query, terms.query):
            scope.warn("ignored_field", _FIXED, cause="text")


def _liked(request: Request, scope: Scope) -> tuple[Pick, ...]:
    items, rows = scope.items, scope.rows.chosen("like", request.like)[0]
    distinct = dict.fromkeys(rows.tolist())
    return tuple(Pick(items.ids[row], items.vector(row), 0.0, {}) for row in distinct)


def _query(request: Request, liked: tuple[Pick, ...], scope: Scope) -> Floats | None:
    """Combine `query`, `text` and `like` into one vector, giving each an equal weight."""
    query: Floats | None = request.checked("query")
    if request.text is None and request.like is None:
        return query
    dimension = scope.items.dimension
    directions = [] if query is None else [query]
    if request.text is not None:
        directions.append(text_vector("text", request.text, dimension).astype(np.float64))
    units = [pick.unit() for pick in liked if pick.vector is not None]
    if units and (mean := np.mean(units, axis=0)).any():
        directions.append(mean)
    elif request.like is not None and not (
        scope.audience is not None and likes_only_bare_items(request, liked)
    ):
        scope.warn("ignored_field", "it names no live item that gives a direction", cause="like")
    if len(directions) < 2:
        return directions[0] if directions else None
    dimension = dimension or len(directions[-1])
    total: Floats = np.sum([unit_query(each, dimension) for each in directions], axis=0)
    return total


def _balance(
    request: Request, scope: Scope, liked: tuple[Pick, ...], has_query: bool
) -> Balance | None:
    """Return the parameters of balanced relevance, or None if the request uses plain relevance."""
    half_life = request.checked("half_life_s", _DAY_S)
    weights = request.checked("weights")
    if is_personal(request, scope, liked, has_query):
        # The personal ranking already includes the score. With a query, its weight is low enough
        # that it only reorders the matches.
        given = frames.as_mapping("weights", {} if weights is None else request.weights)
        own = {"score": 0.0, "personal": 0.25 if has_query else 1.0}
        weights = checked_weights(
            "weights", own | {t: w for t, w in given.items() if w is not None}
        )
    elif weights is None and request.like is None and request.text is None:
        return None
    return Balance(weights or checked_weights("weights", {}), half_life, scope.now)


def _warn_of_unused_fields(request: Request, terms: SessionTerms, scope: Scope) -> None:
    is_fresh = terms.balance is not None and terms.balance.weights["freshness"] > 0
    if request.half_life_s is not None and not is_fresh:
        scope.warn("ignored_field", "weights gives freshness no weight", cause="half_life_s")
    if is_fresh and len(scope.items) and not _has_times(scope):
        scope.warn("ignored_field", "no live item has a published_at", cause="weights.freshness")
    if terms.objective != "coverage" and request.topics is not None:
        scope.warn("ignored_field", "only the objective coverage reads them", cause="topics")
    if terms.objective == "coverage" and request.diversity is not None:
        scope.warn("ignored_field", "the objective coverage does not read it", cause="diversity")


def _has_times(scope: Scope) -> bool:
    """Whether any item has a `published_at`. Checking the last row first usually avoids a pass."""
    published = scope.published[: scope.items.rows]
    return bool(published[-1] > -math.inf or published.max() > -math.inf)
