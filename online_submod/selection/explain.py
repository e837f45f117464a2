"""Why each item is in a list, and why others are not."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from online_submod.greedy.run import Run
from online_submod.inputs import checks
from online_submod.kernels.arrays import Floats, Ints, Mask, filled
from online_submod.kernels.products import weighted_sum
from online_submod.request.fields import Request
from online_submod.scope.constraint import Preference
from online_submod.scope.scope import Scope
from online_submod.selection.result import Explanation, Selection
from online_submod.session import with_vectors
from online_submod.store.table import Id, Table


def with_explanation(
    selection: Selection,
    run: Run,
    scope: Scope,
    parts: Callable[[Ints], dict[str, Floats]],
    request: Request,
    compare: bool | None,
) -> Selection:
    """Add what `compare` and `request.explain` ask for. The latter is a flag or a list of ids."""
    asked: Any = request.explain
    is_switch = asked is None or isinstance(asked, int | np.bool_)
    if is_switch and not asked:
        return replace(selection, explanation=_compare_with_top_k(run)) if compare else selection
    explanation = _compare_with_top_k(run)
    return replace(
        selection,
        explanation=explanation,
        why=list(_why(selection, explanation, parts(selection.indices), scope)),
        left_out=None if is_switch else _left_out(asked, run, scope),
    )


def _compare_with_top_k(run: Run) -> Explanation:
    items, relevance = run.objective.items, run.objective.relevance
    rows = np.array(run.picks, np.int64)
    top = relevance.top(run.k, run.eligible, items.arrivals) if len(rows) else rows
    overlap = len({*top.tolist()} & {*run.picks}) / len(rows) if len(rows) else 1.0
    if items.dimension is None:  # Feeds without vectors skip the cosines, to the same result.
        none, zeros, ids = np.full(len(rows), -1), np.zeros(len(rows)), items.ids_of(top.tolist())
        return Explanation(relevance.of(rows), none, zeros, 0.0, ids, 0.0, overlap)
    cosines = _cosines_with_earlier(items, rows)
    closest = cosines.max(axis=1, initial=-np.inf)
    has_earlier = closest > -np.inf
    return Explanation(
        relevance=relevance.of(rows),
        nearest=np.where(has_earlier, cosines.argmax(axis=1) if len(rows) else -1, -1),
        nearest_similarity=np.where(has_earlier, closest, 0.0),
        similarity=_mean(cosines),
        top_k=items.ids_of(top.tolist()),
        top_k_similarity=_mean_cosine(items, top),
        overlap=overlap,
    )


def _why(
    selection: Selection, explanation: Explanation, parts: dict[str, Floats], scope: Scope
) -> Iterator[dict[str, Any]]:
    """Yield each pick's relevance by term, and its nearest earlier pick on any page."""
    earlier = with_vectors(scope.earlier or ())
    units = np.array([pick.unit() for pick in earlier])
    for position, row in enumerate(selection.indices.tolist()):
        why: dict[str, Any] = {"relevance": explanation.relevance.item(position)}
        why |= {name: values.item(position) for name, values in parts.items()}
        neighbours = []
        if (nearest := explanation.nearest.item(position)) >= 0:
            neighbours.append(
                (explanation.nearest_similarity.item(position), selection.ids[nearest])
            )
        if earlier and scope.items.has_vector[row]:
            cosines = units @ scope.items.units([row])[0]
            neighbours.append((cosines.max().item(), earlier[cosines.argmax()].id))
        if neighbours:
            why["nearest_similarity"], why["nearest"] = max(
                neighbours, key=lambda neighbour: neighbour[0]
            )
        if scope.advice is not None:
            why |= scope.advice.reason(row)
        if row in scope.pins.values():
            why["pinned"] = True
        yield why


def _left_out(ids: Any, run: Run, scope: Scope) -> dict[Id, str]:
    """Return, for each id that was not picked, the first rule that bars it from the final list."""
    for constraint in scope.constraints:
        constraint.reset()
        # Pins first, which is the order in which the run took them.
        for row in dict.fromkeys([*scope.pins.values(), *run.picks]):
            constraint.add(row)
    picked, asked = {*run.picks}, checks.several(ids, "explain")
    found = {id: scope.rows.first("explain", id) for id in asked}
    row_of = {id: row for id, row in found.items() if row not in picked}
    live = {id: row for id, row in row_of.items() if row is not None}
    rows = np.array([*live.values()], np.int64)
    causes = np.full(len(live), "outranked", np.object_)
    for cause, refused in reversed(list(_refusals(rows, scope))):
        causes[refused] = cause
    return dict.fromkeys(row_of, "not_live") | dict(zip(live, causes.tolist(), strict=True))


def _refusals(rows: Ints, scope: Scope) -> Iterator[tuple[str, Mask]]:
    """Yield each rule's cause and the rows that it refuses or penalises, in order of precedence."""
    yield from ((cause, np.isin(rows, barred)) for cause, barred in scope.barred.items())
    if scope.candidates is not None:
        yield "candidates", ~np.isin(rows, scope.candidates)
    if scope.needs_vectors:
        yield "no_vector", ~scope.items.has_vector[rows]
    yield from ((cause, ~condition(rows)) for cause, condition in scope.conditions)
    named = list(zip(scope.causes, scope.constraints, strict=True))
    yield from ((cause, ~constraint.allows(rows)) for cause, constraint in named)
    for cause, constraint in reversed(named):
        if isinstance(constraint, Preference):
            yield cause, constraint.penalties(rows) != 0


def _cosines_with_earlier(items: Table, rows: Ints) -> Floats:
    """Return each row's cosines with the rows before it.

    Entries are minus infinity on and above the diagonal, and for items without a vector.
    """
    units, present = items.units(rows), items.has_vector[rows]
    cosines, positions = units @ units.T, np.arange(len(rows))
    cosines[positions >= positions[:, None]] = -np.inf
    if np.count_nonzero(present) < len(rows):
        cosines[~present] = cosines[:, ~present] = -np.inf
    return cosines


def _mean_cosine(items: Table, rows: Ints) -> float:
    """Return the mean cosine over pairs, from |Σv|² = count + 2·(the sum of their cosines)."""
    count = int(np.count_nonzero(items.has_vector[rows]))
    if count < 2:
        return 0.0
    length = weighted_sum(items.vectors, items.inverse_norms, rows, filled(len(rows), 1.0))[1]
    return (length**2 - count) / (count * (count - 1))


def _mean(cosines: Floats) -> float:
    pairs = cosines[cosines > -np.inf]
    return float(np.add.reduce(pairs)) / len(pairs) if len(pairs) else 0.0
