"""From a request to a selection: relevance, its scale, the greedy run and the session."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from online_submod.catalog.estimates import Estimates
from online_submod.catalog.table import Table
from online_submod.greedy.loop import solve
from online_submod.greedy.selection import Selection, summarise
from online_submod.greedy.session import Session, SessionTerms
from online_submod.inputs import checks, frames
from online_submod.inputs.rows import Rows
from online_submod.inputs.vectors import as_matrix, as_numbers, unit_query
from online_submod.kernels.arrays import Floats
from online_submod.objectives import OBJECTIVES
from online_submod.relevance.values import KnownRelevance, Relevance, mean_and_deviation
from online_submod.request.scope import Options, Request
from online_submod.search import SEARCHES, Search

_DEFAULT_K = 10
_MAX_TOPIC_WEIGHT = 1e100
_FEW = 32  # Exact products with one row in this many cost less than a scan of all the codes.


def select(vectors: ArrayLike, k: int | None = _DEFAULT_K, **options: Unpack[Options]) -> Selection:
    """Pick `k` relevant rows of `vectors` that are unlike each other. See `Options`.

    >>> select([[1, 0], [1, 0.01], [0, 1]], k=2, scores=[3, 2.9, 2.8], diversity=0.9).indices
    array([0, 2])
    """
    items = Table.around(as_matrix(vectors))
    search = checks.named("index", options.get("index") or "certified", SEARCHES)
    if frames.is_pandas(vectors, "DataFrame"):
        options["query"] = _in_column_order(options.get("query"), vectors)
    rows = Rows(items, frames.index_of(vectors), named=False)
    return Plan(items, new_search(search, items), None, k, options, rows).run()


def _in_column_order(query: Any, frame: Any) -> Any:
    is_labelled = frames.is_pandas(query, "Series") and query.index.is_unique
    return query.loc[frame.columns] if is_labelled and {*query.index} == {*frame.columns} else query


def new_search(search: type[Search], items: Table) -> Search:
    if items.dimension:
        search.check_size(items.dimension, len(items))
    return search(items)


class Plan:
    """A checked request with its relevance. Making one changes nothing; `run` ends the work."""

    def __init__(
        self,
        items: Table,
        search: Search,
        estimates: Estimates | None,
        k: int | None,
        options: Options,
        rows: Rows | None = None,
    ) -> None:
        self._items, self._search, self._options = items, search, options
        self._k = _DEFAULT_K if k is None else checks.count("k", k)
        self._session = options.get("session") or Session()
        self._request = Request(items, options, rows)
        self._terms = terms = self._session.terms or _unscaled_terms(options)
        self._is_scaled = self._session.terms is not None and terms.deviation != 0
        self._objective = checks.named("objective", terms.objective, OBJECTIVES)
        search.check_objective(self._objective)
        picked = [pick.id for pick in self._session.picks]
        self._eligible = self._request.eligible(self._objective.needs_vectors, picked)
        self._count = int(np.count_nonzero(self._eligible))
        self._constraints = self._request.constraints()
        unit = self._unit_query()
        estimated = None if unit is None or estimates is None else self._estimated(estimates, unit)
        self._relevance = estimated or self._known(unit)

    def run(self) -> Selection:
        session = self._session
        objective = partial(
            self._objective, self._items, self._relevance, self._terms, session.picks
        )
        k, chooser = min(self._k, self._count), self._options.get("chooser")
        run = solve(objective, self._search, self._eligible, k, self._constraints, chooser)
        selection = summarise(run, self._eligible, self._k, self._options.get("explain", False))
        if self._options.get("session") is not None:
            session.picks.extend([run.objective.remember(row) for row in run.picks])
            session.terms = self._terms
        return selection

    def _unit_query(self) -> Floats | None:
        query, dimension = self._terms.query, self._items.dimension
        if query is None:
            return None
        unit = unit_query(query, dimension)
        return unit if dimension else None

    def _estimated(self, estimates: Estimates, unit: Floats) -> Relevance | None:
        """Relevance that needs no exact pass over the catalogue, where there is such."""
        request = self._request
        if request.own_scores or request.candidates is not None or not estimates.pay_off():
            return None
        if not self._set_scale(lambda: estimates.scale(unit)):
            return None
        relevance = estimates.relevance(unit)
        if self._search.skips_items(self._objective) and self._count * _FEW > len(self._items):
            return relevance
        rows = np.flatnonzero(self._eligible)
        return KnownRelevance(rows, relevance.of(rows))

    def _known(self, unit: Floats | None) -> Relevance:
        items, rows = self._items, self._request.candidates
        if rows is None:
            [rows] = items.live.nonzero()
        whole = len(rows) == items.rows
        values = self._request.scores[: items.rows] if whole else self._request.scores[rows]
        if unit is not None:
            values = values + items.cosines(rows, unit)
        counted = items.has_vector[: items.rows] if whole else items.has_vector[rows]
        scaled = values if np.count_nonzero(counted) == len(values) else values[counted]
        self._set_scale(lambda: mean_and_deviation(scaled))
        return KnownRelevance(rows, values)

    def _set_scale(self, measure: Callable[[], tuple[float, float] | None]) -> bool:
        """Fix the relevance scale unless a session has. Returns whether there is one now."""
        if not self._is_scaled:
            if (scale := measure()) is None:
                return False
            self._terms = self._terms._replace(mean=scale[0], deviation=scale[1])
        return True


def _unscaled_terms(options: Options) -> SessionTerms:
    query, diversity, topics = options.get("query"), options.get("diversity"), options.get("topics")
    return SessionTerms(
        objective=options.get("objective") or "logdet",
        query=None if query is None else as_numbers(query, "query", 1, np.float64).copy(),
        diversity=0.5 if diversity is None else checks.number("diversity", diversity, 0, 1),
        topics=None if topics is None else checks.topic_weights(topics, _MAX_TOPIC_WEIGHT),
        mean=math.nan,
        deviation=math.nan,
    )
