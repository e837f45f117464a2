"""Plain relevance, `score + cosine`, on the scale of the whole catalogue or of the candidates."""

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.relevance.scale import mean_and_deviation
from online_submod.relevance.values import EstimatedRelevance, KnownRelevance, Relevance
from online_submod.scope.scope import Scope

Scale = tuple[float, float]
"""A mean and a deviation."""

# A warning says that scores swamp the query once the deviation of relevance is both this many times
# that of the cosines, and above this floor.
_SWAMPING, _LEAST_SWAMPING_DEVIATION = 4.0, 0.3


def parts(scope: Scope, rows: Ints) -> dict[str, Floats]:
    """Return the terms of the rows' relevance by name, for `explain`."""
    cosines = {} if scope.query is None else {"query": scope.query.cosines(rows)}
    return cosines | {"score": scope.scores[rows]}


def plain_relevance(
    scope: Scope, wanted: Mask, may_bound: bool, scale: Scale | None
) -> tuple[Relevance, Scale]:
    """Return a relevance that covers the `wanted` rows, and its scale.

    The scale is measured unless a session has fixed it and passes it as `scale`.
    """
    query = scope.query
    if query is None or query.estimates is None or scope.own_scores or scope.candidates is not None:
        return _exact_pass(scope, scale)
    if scale is None:
        if (measured := query.estimates.scale(query.unit)) is None:
            return _exact_pass(scope, scale)
        scale = measured[:2]
        _warn_if_swamped(scope, *measured[1:])
    relevance = EstimatedRelevance(query)
    if may_bound:
        return relevance, scale
    rows = np.flatnonzero(wanted)
    return KnownRelevance(rows, relevance.of(rows)), scale


def _exact_pass(scope: Scope, scale: Scale | None) -> tuple[Relevance, Scale]:
    """Compute every candidate's relevance. Items without a vector do not count in the scale."""
    items, rows = scope.items, scope.candidates
    if rows is None:
        [rows] = items.live.nonzero()
    whole = len(rows) == items.rows
    values = scope.scores[: items.rows] if whole else scope.scores[rows]
    if scope.query is not None:
        cosines = scope.query.cosines(rows)
        values = values + cosines
    if scale is None:
        counted = items.has_vector[: items.rows] if whole else items.has_vector[rows]
        chosen = slice(None) if np.count_nonzero(counted) == len(values) else counted
        scale = mean_and_deviation(values[chosen])
        if scope.query is not None and scale[1] > _LEAST_SWAMPING_DEVIATION:
            _warn_if_swamped(scope, scale[1], mean_and_deviation(cosines[chosen])[1])
    if scope.pins and scope.candidates is not None:  # A pin need not be a candidate.
        rows = np.union1d(rows, list(scope.pins.values()))
        values = sum(parts(scope, rows).values(), np.zeros(len(rows)))
    return KnownRelevance(rows, values), scale


def _warn_if_swamped(scope: Scope, deviation: float, of_cosines: float) -> None:
    if deviation > max(_LEAST_SWAMPING_DEVIATION, _SWAMPING * of_cosines) and of_cosines:
        scope.warn(
            "score_swamps_query",
            f"the scores vary about {deviation / of_cosines:,.0f} times as much as the cosines, so "
            'it hardly counts; give "weights": {} to balance them',
            cause="query",
        )
