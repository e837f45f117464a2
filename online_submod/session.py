"""The semi-online greedy (Liu et al., Algorithm 12): one run that goes on while items change."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from online_submod.inputs.vectors import checked_norm
from online_submod.kernels.arrays import Floats, Floats32
from online_submod.store.table import Id


class Pick(NamedTuple):
    """An item as it was when picked. Its later changes do not reach the run."""

    id: Id
    vector: Floats32 | None
    log_weight: float
    topics: dict[str, float]
    groups: dict[str, Any] = {}  # noqa: RUF012

    def unit(self) -> Floats:
        """The direction of the vector, to the bit as the catalogue had it."""
        vector = np.array(self.vector, np.float32)
        return vector.astype(np.float64) * (1 / checked_norm(vector, "a pick's vector"))


def with_vectors(picks: Sequence[Pick]) -> list[Pick]:
    """A pin may have none."""
    return [pick for pick in picks if pick.vector is not None]


class Balance(NamedTuple):
    """What the terms of balanced relevance are weighed by, and measured against."""

    weights: dict[str, float]
    half_life_s: float
    now: float
    typical_score: float = 0.0


class SessionTerms(NamedTuple):
    """What defines the objective of a run. `mean` and `deviation` are its relevance scale.

    A deviation of 0 would hide relevance for good, so the next select measures the scale again.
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
        """How fast an item's log weight, 2·(1 - diversity)·z, rises with its relevance."""
        return 2 * (1 - self.diversity) / self.deviation if self.deviation else 0.0


@dataclass
class Session:
    """Pass one to several selects, and they continue one greedy run. The first fixes the terms.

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
