"""Plain relevance, `score + cosine`, on the scale of the whole catalogue or of the candidates."""

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.relevance.scale import mean_and_deviation
from online_submod.relevance.values import EstimatedRelevance, KnownRelevance, Relevance
from online_submod.scope.scope import Scope

Scale = tuple[float, float]
"""A mean and a deviation."""

# Scores swamp the query once relevance varies this many times as much as the cosines do.
_SWAMPING, _LEAST_SWAMPING_DEVIATION = 4.0, 0.3


def parts(scope: Scope, rows: Ints) -> dict[str, Floats]:
    cosines = {} if scope.query is None else {"query": scope.query.cosines(rows)}
    return cosines | {"score": scope.scores[rows]}


def plain_relevance(
    scope: Scope, wanted: Mask, may_bound: bool, scale: Scale | None
) -> tuple[Relevance, Scale]:
    """The relevance of the `wanted` rows at least, and its scale, unless a session fixed that."""
    query = scope.query
    if query is None or query.estimates is None or scope.own_scores or scope.candidates is not None:
        return _known(scope, scale)
    if scale is None:
        if (measured := query.estimates.scale(query.unit)) is None:
            return _known(scope, scale)
        scale = measured[:2]
        _check_balance(scope, *measured[1:])
    relevance = EstimatedRelevance(query)
    if may_bound:
        return relevance, scale
    rows = np.flatnonzero(wanted)
    return KnownRelevance(rows, relevance.of(rows)), scale


def _known(scope: Scope, scale: Scale | None) -> tuple[Relevance, Scale]:
    """One exact pass. Items without a vector have no say in the scale."""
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
            _check_balance(scope, scale[1], mean_and_deviation(cosines[chosen])[1])
    if scope.pins and scope.candidates is not None:
        rows = np.union1d(rows, list(scope.pins.values()))
        values = sum(parts(scope, rows).values(), np.zeros(len(rows)))
    return KnownRelevance(rows, values), scale


def _check_balance(scope: Scope, deviation: float, of_cosines: float) -> None:
    if deviation > max(_LEAST_SWAMPING_DEVIATION, _SWAMPING * of_cosines) and of_cosines:
        scope.warn(
            "score_swamps_query",
            f"the scores vary about {deviation / of_cosines:,.0f} times as much as the cosines, so "
            'it hardly counts; give "weights": {} to balance them',
            cause="query",
        )
