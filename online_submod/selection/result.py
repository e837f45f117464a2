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
    """The picks in order. `indices` are their rows, which for arrays are the arrays' own."""

    ids: list[Id]
    indices: Ints
    gains: Floats
    value: float
    """The sum of the gains: f of the picks, or what this page adds to a session."""
    stop_reason: StopReason
    shortlist: int
    """The number of items that the search examined exactly."""
    fallbacks: int
    """The number of steps at which an approximate search fell back to an exact scan."""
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
