"""The interface of an adviser: it proposes candidates, then gives features for everyone's."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from online_submod.kernels.arrays import Floats, Floats32, Ints, Mask
from online_submod.kernels.jit import inner_kernel
from online_submod.personal.viewer import Viewer

NO_ROWS: Ints = np.zeros(0, np.int64)
_LEAST_SHARE = 0.001


class Adviser(ABC):
    """One instance serves one visitor at one moment."""

    features: ClassVar[dict[str, float]]
    """The name of each feature that the adviser computes, with its weight in a new feed."""
    rankings: ClassVar[tuple[str, ...]] = ()
    """The features that could each rank a feed alone. The feed measures their hit rates."""
    fixed: ClassVar[tuple[str, ...]] = ()
    """The features whose weights the blend never tunes."""
    reason: ClassVar[str]
    """The text that `explain` gives. A {} is replaced by the id of the item from `because`."""

    def __init__(self, viewer: Viewer, eligible: Mask) -> None:
        self.viewer, self.eligible = viewer, eligible
        self.model, self.items = viewer.model, viewer.items

    @classmethod
    def has_advice(cls, viewer: Viewer) -> bool:
        """False if all features would be 0 for this visitor, so the adviser can be skipped."""
        return True

    @abstractmethod
    def candidates(self, eligible: Mask, k: int) -> Ints:
        """Propose enough rows to choose `k` from. `eligible` may be a subset of `self.eligible`."""

    @abstractmethod
    def describe(self, rows: Ints, features: Floats32) -> None:
        """Write the features of `rows[i]` into `features[i]`, which starts as zeros."""

    def affinity(self, features: Floats32) -> Floats32 | None:
        """How well each candidate matches the visitor's own history, regardless of popularity.

        `features` is what `describe` wrote. None means that the adviser has no say in `taste`.
        """
        return None

    def because(self, row: int) -> int | None:
        """The slot of the item in the visitor's history that does most to recommend this row."""
        return None


def share_features(names: Iterable[str], prior: float) -> dict[str, float]:
    """The names and first weights of the features that `write_shares` computes."""
    names = list(names)
    return dict.fromkeys([*names, "mean"], prior) | {f"root of {name}": 0.0 for name in names}


@inner_kernel
def write_shares(shares: Floats | Floats32, features: Floats32) -> None:
    """Write one item's features: each share's logarithm, their mean's, and each square root.

    A weighted sum of logarithms multiplies the evidence, and one of roots comes nearer to adding
    it. The blend learns which suits the feed.
    """
    count, total = len(shares), 0.0
    for j, share in enumerate(shares):
        if share > 1e-9:
            total += share
            features[j] = math.log(np.float32(1 + share / _LEAST_SHARE))
            features[count + 1 + j] = 4 * math.sqrt(share)
    if total:
        features[count] = math.log(np.float32(1 + total / count / _LEAST_SHARE))
