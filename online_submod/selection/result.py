"""What a select returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from online_submod.greedy.run import Run, StopReason
from online_submod.kernels.arrays import Floats, Ints
from online_submod.scope.scope import RuleWarning
from online_submod.store.table import Id


@dataclass(frozen=True)
class Explanation:
    """How alike the picks are, and how the list compares with plain top-k."""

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
    warnings: Sequence[RuleWarning] = ()
    why: list[dict[str, Any]] | None = None
    """With `explain`, for each pick: its relevance, term by term, and its nearest earlier pick."""
    left_out: dict[Id, str] | None = None
    """For each id in `explain` that was not picked, the rule that kept it out."""


def summarise(run: Run, k: int, warnings: Sequence[RuleWarning] = ()) -> Selection:
    return Selection(
        ids=run.objective.items.ids_of(run.picks),
        indices=np.array(run.picks, np.int64),
        gains=np.array(run.gains, np.float64),
        value=float(sum(run.gains)),
        stop_reason=run.stop_reason(k),
        shortlist=run.shortlist,
        fallbacks=run.fallbacks,
        warnings=warnings,
    )
