"""The state of a session: one greedy run that continues across selects while items change.

This is the semi-online greedy of Liu et al., Algorithm 12. Each select is one page of the run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from online_submod.inputs.vectors import checked_norm
from online_submod.kernels.arrays import Floats, Floats32
from online_submod.store.table import Id


class Pick(NamedTuple):
    """A snapshot of an item when it was picked, so that later writes do not alter the run."""

    id: Id
    vector: Floats32 | None
    log_weight: float
    topics: dict[str, float]
    groups: dict[str, Any] = {}  # noqa: RUF012

    def unit(self) -> Floats:
        """Return the unit vector, bit for bit as `Table.units` gave it."""
        vector = np.array(self.vector, np.float32)
        return vector.astype(np.float64) * (1 / checked_norm(vector, "a pick's vector"))


def with_vectors(picks: Sequence[Pick]) -> list[Pick]:
    """Return the picks that have a vector. A pinned item, for one, may lack it."""
    return [pick for pick in picks if pick.vector is not None]


class Balance(NamedTuple):
    """The parameters of balanced relevance: each term's weight, and its reference values."""

    weights: dict[str, float]
    half_life_s: float
    now: float
    typical_score: float = 0.0


class SessionTerms(NamedTuple):
    """The parameters of a run's objective, which a session's first page fixes.

    `mean` and `deviation` are the relevance scale, which standardises relevance r to
    z = (r - mean) / deviation. A deviation of 0 would make every later page ignore relevance, so in
    that case the next select measures the scale again.
    """

    objective: str
    query: Floats | None
    diversity: float
    topics: dict[str, float] | None
    mean: float
    deviation: float
    balance: Balance | None = None
    liked: tuple[Pick, ...] = ()

    @property
    def slope(self) -> float:
        """The rise in an item's log weight, 2·(1 - diversity)·z, per unit of relevance."""
        return 2 * (1 - self.diversity) / self.deviation if self.deviation else 0.0


@dataclass
class Session:
    """Selects that are given the same session continue one greedy run. The first fixes `terms`.

    >>> from online_submod import Catalog
    >>> catalog, session = Catalog(), Session()
    >>> catalog.upsert("a", [1, 0], score=2)
    True
    >>> catalog.upsert("b", [1, 0], score=1)
    True
    >>> catalog.select(k=1, session=session).ids
    ['a']
    >>> catalog.upsert("c", [0, 1], score=1)
    True
    >>> catalog.select(k=5, session=session).ids
    ['c', 'b']
    """

    terms: SessionTerms | None = None
    picks: list[Pick] = field(default_factory=list)
