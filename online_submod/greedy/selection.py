"""What a select returns."""

from dataclasses import dataclass

import numpy as np

from online_submod.catalog.table import Id, Table
from online_submod.greedy.run import Run, StopReason
from online_submod.kernels.arrays import Floats, Ints


@dataclass(frozen=True)
class Explanation:
    """Why each item is in a list, and how the list compares with plain top-k."""

    relevance: Floats
    nearest: Ints
    """For each pick, the position of the most similar earlier pick, or -1."""
    nearest_similarity: Floats
    similarity: float
    """The mean cosine between picks that have vectors."""
    top_k: list[Id]
    """The most relevant eligible items, whatever their groups and costs."""
    top_k_similarity: float
    overlap: float
    """The share of the picks that are in `top_k`."""


@dataclass(frozen=True)
class Selection:
    """The picks in order. For a catalogue made from arrays, `indices` are positions in them."""

    ids: list[Id]
    indices: Ints
    gains: Floats
    value: float
    """The sum of the gains: f of the picks, or what this page adds to a session."""
    stop_reason: StopReason
    shortlist: int
    """How many items the search looked at exactly."""
    fallbacks: int
    """The steps at which an approximate search found nothing and scanned exactly."""
    explanation: Explanation | None = None


def summarise(run: Run, k: int, explain: bool = False) -> Selection:
    return Selection(
        ids=run.objective.items.ids_of(run.picks),
        indices=np.array(run.picks, np.int64),
        gains=np.array(run.gains, np.float64),
        value=float(sum(run.gains)),
        stop_reason=run.stop_reason(k),
        shortlist=run.shortlist,
        fallbacks=run.fallbacks,
        explanation=_explain(run) if explain else None,
    )


def _explain(run: Run) -> Explanation:
    items, relevance = run.objective.items, run.objective.relevance
    rows = np.array(run.picks, np.int64)
    top = relevance.top(run.k, run.eligible, items.arrivals) if len(rows) else rows
    cosines = _cosines_with_earlier(items, rows)
    closest = cosines.max(axis=1, initial=-np.inf)
    has_earlier = closest > -np.inf
    return Explanation(
        relevance=relevance.of(rows),
        nearest=np.where(has_earlier, cosines.argmax(axis=1) if len(rows) else -1, -1),
        nearest_similarity=np.where(has_earlier, closest, 0.0),
        similarity=_mean(cosines),
        top_k=items.ids_of(top.tolist()),
        top_k_similarity=_mean(_cosines_with_earlier(items, top)),
        overlap=len({*top.tolist()} & {*run.picks}) / len(rows) if len(rows) else 1.0,
    )


def _cosines_with_earlier(items: Table, rows: Ints) -> Floats:
    """Minus infinity on and above the diagonal, and for items without a vector."""
    units, present = items.units(rows), items.has_vector[rows]
    pairs = np.tri(len(rows), k=-1, dtype=np.bool_) & present & present[:, None]
    return np.where(pairs, units @ units.T, -np.inf)


def _mean(cosines: Floats) -> float:
    pairs = cosines[cosines > -np.inf]
    return float(pairs.mean()) if len(pairs) else 0.0
