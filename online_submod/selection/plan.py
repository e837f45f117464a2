"""From a request to a selection: its rules, relevance and scale, the greedy run and the session."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from online_submod.greedy.loop import Chooser, solve
from online_submod.greedy.run import Run
from online_submod.inputs import checks, frames
from online_submod.inputs.vectors import as_matrix, unit_query
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.objectives import OBJECTIVES
from online_submod.relevance import plain
from online_submod.relevance.balanced import WeightedSum, typical_score
from online_submod.request.fields import DEFAULTS, FIELDS, Request
from online_submod.request.similarity import CopiesLast
from online_submod.scope.audience import Audience
from online_submod.scope.constraint import Constraint
from online_submod.scope.scope import OwnColumns, Scope
from online_submod.search import SEARCHES, Search, new_search
from online_submod.selection.explain import with_explanation
from online_submod.selection.opening import opening_terms, warn_of_changes
from online_submod.selection.personal import Personalisation
from online_submod.selection.precedents import Precedents
from online_submod.selection.result import Selection, summarise
from online_submod.session import Pick, Session
from online_submod.store.estimates import Estimates
from online_submod.store.query import Query
from online_submod.store.rows import Rows
from online_submod.store.table import Table


class Extras(OwnColumns, frozen=True, kw_only=True):
    """The keywords of a select that are not fields of `Request`, since JSON cannot carry them."""

    now: float | None = None
    """The time in Unix seconds, for `max_age_s` and freshness. The default is `Catalog.now`."""
    constraints: Sequence[Constraint] | None = None
    session: Session | None = None
    chooser: Chooser | None = None
    index: str | None = None
    """The search to use for this call."""
    audience: Audience | None = None
    """The personal feed, if the catalogue has one."""
    compare: bool | None = None
    """Fill the selection's `explanation`, as `explain` does, but not `why` or `left_out`."""


def select(vectors: ArrayLike, k: int | None = 10, **options: Any) -> Selection:
    """Pick `k` relevant rows of `vectors` that are unlike each other.

    The keywords are the fields of `Request` and `Extras`.

    >>> select([[1, 0], [1, 0.01], [0, 1]], k=2, scores=[3, 2.9, 2.8]).indices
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
    """Sort the keywords of a select into its `Request` and its `Extras`."""
    fields, extras = {}, {}
    for name, value in keywords.items():
        if name in FIELDS:
            fields[name] = value
        elif name in Extras.__struct_fields__:
            extras[name] = value
        else:
            raise TypeError(f"select() got an unexpected keyword argument {name!r}")
    return Request(k=k, **fields), Extras(**extras)


class Plan:
    """One select. The constructor prepares it without side effects, and `run` completes it.

    The constructor fixes the terms, applies the rules to a `Scope`, asks the personal feed for its
    ranking and measures relevance. `run` runs greedy, builds the `Selection`, and only then updates
    the session, so a refused select leaves the session unchanged.
    """

    def __init__(
        self,
        items: Table,
        search: Search,
        estimates: Estimates | None,
        request: Request,
        extras: Extras,
        rows: Rows | None = None,
        precedents: Precedents | None = None,
    ) -> None:
        self._precedents = precedents
        self._items, self._search, self._request, self._extras = items, search, request, extras
        self._session = session = extras.session or Session()
        now = None if extras.now is None else checks.moment("now", extras.now)
        self._scope = scope = Scope(items, rows, extras, now)
        scope.audience = extras.audience
        scope.k = request.checked("k", DEFAULTS.k)
        self._terms = session.terms or opening_terms(request, scope)
        self._objective = checks.named("objective", self._terms.objective, OBJECTIVES)
        search.check_objective(self._objective)
        self._apply_rules(estimates)
        scope.needs_vectors = self._objective.needs_vectors
        if scope.viewer is not None and self._objective.takes_bare_items:
            # The other searches index only items with vectors, and save nothing on so few
            # candidates.
            scope.needs_vectors, self._search = False, SEARCHES["certified"](items)
        self._eligible = scope.eligible(scope.needs_vectors)
        if self._personal is not None:
            self._personal.seek_advice(self._eligible)
        self._wanted = self._eligible_and_pinned()
        self._wanted_count = int(np.count_nonzero(self._wanted))
        self._measure_relevance()

    def run(self) -> Selection:
        scope, request, extras = self._scope, self._request, self._extras
        run = self._solve()
        while self._personal is not None and self._personal.revise(run):
            self._measure_relevance()
            run = self._solve()
        run.arrange(scope.pins)
        selection = summarise(run, scope.k, scope.warnings)
        if extras.compare or request.explain is not None:
            selection = with_explanation(
                selection, run, scope, self._parts, request, extras.compare
            )
        if extras.session is not None:
            self._session.picks.extend([self._remember(run, row) for row in run.picks])
            self._session.terms = self._terms
        return selection

    def _apply_rules(self, estimates: Estimates | None) -> None:
        scope, items, terms, request = self._scope, self._items, self._terms, self._request
        if terms.query is not None:
            unit = unit_query(terms.query, items.dimension)
            scope.query = Query(items, unit, estimates) if items.dimension else None
            if scope.query is None and scope.audience is not None and len(items):
                cause = "query" if request.text is None else "text"
                scope.warn("ignored_field", "no item has a vector to compare it with", cause)
        if terms.liked:
            scope.liked = terms.liked
            scope.bar(items.rows_of(pick.id for pick in terms.liked), "like")
        if self._session.terms is not None or self._session.picks:
            warn_of_changes(request, terms, scope)
            scope.earlier = self._session.picks
            scope.bar(items.rows_of(pick.id for pick in scope.earlier), "earlier_page")
        self._personal = None
        if Personalisation.applies(request, terms, scope):
            self._personal = Personalisation(request, terms, scope)
        request.apply_rules(scope)
        if scope.viewer is not None:
            scope.bar(scope.viewer.met, "history")
        for constraint in self._extras.constraints or ():
            scope.constrain(constraint, "constraints")
        may_have_copies = request.max_similarity is None and items.dimension is not None
        if may_have_copies and self._objective.puts_copies_last(terms):
            scope.constrain(CopiesLast(scope), "copy")

    def _measure_relevance(self) -> None:
        """Set the relevance and its scale. A session keeps any scale with a nonzero deviation."""
        scope, terms, wanted = self._scope, self._terms, self._wanted
        may_bound = (
            scope.query is not None
            and scope.query.should_scan(self._wanted_count)
            and self._search.skips_items(self._objective)
        )
        is_scaled = self._session.terms is not None and terms.deviation != 0
        scale = (terms.mean, terms.deviation) if is_scaled else None
        self._parts: Callable[[Ints], dict[str, Floats]]
        if (balance := terms.balance) is None:
            self._parts = partial(plain.parts, scope)
            self._relevance, scale = plain.plain_relevance(scope, wanted, may_bound, scale)
        else:
            if not balance.typical_score:
                balance = balance._replace(typical_score=typical_score(scope))
            weighted = WeightedSum(scope, balance)
            self._parts, self._relevance = weighted.parts, weighted.relevance(wanted, may_bound)
            scale = scale or weighted.scale(self._relevance, self._eligible, terms.diversity)
        self._terms = terms._replace(mean=scale[0], deviation=scale[1], balance=balance)

    def _eligible_and_pinned(self) -> Mask:
        if not self._scope.pins:
            return self._eligible
        wanted = self._eligible.copy()
        wanted[list(self._scope.pins.values())] = True
        return wanted

    def _solve(self) -> Run:
        scope = self._scope
        objective = partial(
            self._objective, self._items, self._relevance, self._terms, self._session.picks
        )
        k = min(scope.k, self._wanted_count)
        search, chooser, pins = self._search.proposals, self._extras.chooser, scope.pins.values()
        if self._precedents is not None and (key := self._precedent_key(k)):
            solve_among = partial(solve, objective, search, k=k, constraints=scope.constraints)
            return self._precedents.solve(key, self._eligible, solve_among)
        solve_under = partial(
            solve, objective, search, self._eligible, k, chooser=chooser, pins=pins
        )
        last = scope.constraints[-1] if scope.constraints else None
        if isinstance(last, CopiesLast) and "budget" in scope.causes and chooser is None:
            # Try without the rule first. It could change which of the budget's two passes wins,
            # even where the winning list has no copies.
            run = solve_under(scope.constraints[:-1])
            if not last.is_broken_by(run.picks, len(pins)):
                return run
        return solve_under(scope.constraints)

    def _precedent_key(self, k: int) -> Hashable | None:
        """Return all that the list depends on besides the eligible items, as a cache key.

        Returns None if the list depends on more than that, so that no precedent may be used.
        """
        scope, terms, request = self._scope, self._terms, self._request
        is_plain = (
            terms.objective == "logdet"
            and terms.query is None
            and isinstance(self._search, SEARCHES["certified"])
            and not (terms.liked or self._session.picks or scope.pins or scope.viewer)
            and not (scope.own_scores or self._extras.groups is not None or self._extras.chooser)
            and {*scope.causes} <= {"copy", "max_similarity", "max_per_group", "spacing"}
        )
        if not is_plain or (terms.balance is not None and terms.balance.weights["freshness"]):
            return None
        rules = request.max_similarity, request.max_per_group, request.spacing
        if not all(rule is None or type(rule) in (dict, float) for rule in rules):
            return None
        balance = terms.balance and (terms.balance.weights, terms.balance.typical_score)
        return repr((k, terms.diversity, terms.mean, terms.deviation, balance, rules))

    def _remember(self, run: Run, row: int) -> Pick:
        """Snapshot a pick, with the fields that later pages' rules need if it changes or leaves."""
        pick = run.objective.remember(row)
        if self._request.max_similarity is not None and pick.vector is None:
            pick = pick._replace(vector=self._items.vector(row))
        if self._request.spacing is not None:
            pick = pick._replace(groups=self._items.groups.get(row))
        return pick
