"""From a request to a selection: its rules, relevance and scale, the greedy run and the session."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from online_submod.catalog.estimates import Estimates
from online_submod.catalog.table import Table
from online_submod.greedy.loop import Chooser, solve
from online_submod.greedy.selection import Selection, summarise
from online_submod.greedy.session import Session, SessionTerms
from online_submod.inputs import checks, frames
from online_submod.inputs.rows import Rows
from online_submod.inputs.vectors import as_matrix, unit_query
from online_submod.kernels.arrays import Floats
from online_submod.objectives import OBJECTIVES
from online_submod.relevance.scale import mean_and_deviation
from online_submod.relevance.values import KnownRelevance, Relevance
from online_submod.request.constraint import Constraint
from online_submod.request.fields import DEFAULTS, FIELDS, Request
from online_submod.request.scope import Scope
from online_submod.search import SEARCHES, Search

_FEW = 32  # Exact products with one row in this many cost less than a scan of all the codes.


class Extras(Struct, frozen=True, kw_only=True):
    """The keywords of a select that are no fields of its request, since JSON cannot carry them."""

    scores: ArrayLike | None = None
    """One per row, in place of the stored scores. So are `costs` and `groups`."""
    costs: ArrayLike | None = None
    groups: Any = None
    constraints: Sequence[Constraint] | None = None
    session: Session | None = None
    chooser: Chooser | None = None
    index: str | None = None
    """The search to use for this call."""
    explain: bool = False


def select(vectors: ArrayLike, k: int | None = 10, **options: Any) -> Selection:
    """Pick `k` relevant rows of `vectors` that are unlike each other.

    The keywords are the fields of `Request` and `Extras`.

    >>> select([[1, 0], [1, 0.01], [0, 1]], k=2, scores=[3, 2.9, 2.8], diversity=0.9).indices
    array([0, 2])
    """
    items = Table.around(as_matrix(vectors))
    if frames.is_pandas(vectors, "DataFrame"):
        options["query"] = frames.in_column_order(options.get("query"), vectors)
    request, extras = read_keywords(k, options)
    search = new_search(extras.index or "certified", items)
    rows = Rows(items, frames.index_of(vectors), named=False)
    return Plan(items, search, None, request, extras, rows).run()


def read_keywords(k: int | None, keywords: dict[str, Any]) -> tuple[Request, Extras]:
    fields = {name: keywords.pop(name) for name in keywords.keys() & FIELDS.keys()}
    for name in keywords.keys() - Extras.__struct_fields__:
        raise TypeError(f"select() got an unexpected keyword argument {name!r}")
    return Request(k=k, **fields), Extras(**keywords)


def new_search(index: str, items: Table) -> Search:
    search = checks.named("index", index, SEARCHES)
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
        request: Request,
        extras: Extras,
        rows: Rows | None = None,
    ) -> None:
        self._items, self._search, self._extras = items, search, extras
        self._k: int = request.checked("k", DEFAULTS.k)
        self._session = session = extras.session or Session()
        self._terms = terms = session.terms or _unscaled_terms(request)
        self._is_scaled = session.terms is not None and terms.deviation != 0
        self._objective = checks.named("objective", terms.objective, OBJECTIVES)
        search.check_objective(self._objective)

        scope = Scope(items, rows, extras.scores, extras.costs, extras.groups)
        self._scope = request.apply_rules(scope)
        scope.constraints += extras.constraints or ()
        if session.picks:
            scope.barred.append(items.rows_of(pick.id for pick in session.picks))
        self._eligible = scope.eligible(self._objective.needs_vectors)
        self._count = int(np.count_nonzero(self._eligible))

        unit = self._unit_query()
        estimated = None if unit is None or estimates is None else self._estimated(estimates, unit)
        self._relevance = estimated or self._known(unit)

    def run(self) -> Selection:
        session, extras = self._session, self._extras
        objective = partial(
            self._objective, self._items, self._relevance, self._terms, session.picks
        )
        k, constraints = min(self._k, self._count), self._scope.constraints
        run = solve(
            objective, self._search.proposals, self._eligible, k, constraints, extras.chooser
        )
        selection = summarise(run, self._k, extras.explain)
        if extras.session is not None:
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
        scope = self._scope
        if scope.own_scores or scope.candidates is not None or not estimates.pay_off():
            return None
        if not self._set_scale(lambda: estimates.scale(unit)):
            return None
        relevance = estimates.relevance(unit)
        if self._search.skips_items(self._objective) and self._count * _FEW > len(self._items):
            return relevance
        rows = np.flatnonzero(self._eligible)
        return KnownRelevance(rows, relevance.of(rows))

    def _known(self, unit: Floats | None) -> Relevance:
        items, scores, rows = self._items, self._scope.scores, self._scope.candidates
        if rows is None:
            [rows] = items.live.nonzero()
        whole = len(rows) == items.rows
        values = scores[: items.rows] if whole else scores[rows]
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


def _unscaled_terms(request: Request) -> SessionTerms:
    return SessionTerms(
        objective=request.objective or "logdet",
        query=request.checked("query"),
        diversity=request.checked("diversity", DEFAULTS.diversity),
        topics=request.checked("topics"),
        mean=math.nan,
        deviation=math.nan,
    )
