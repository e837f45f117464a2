"""Hit rates: how often the top ten of the blend, or of one feature, held an item that was liked."""

from typing import NamedTuple

import numpy as np

from online_submod.kernels.arrays import Floats32, Ints, Mask
from online_submod.kernels.jit import brief_kernel

BLEND = "blend"
"""The blend's key in `Habits.hits`, beside the names in `RANKINGS`."""
JUDGED = 10
"""The length of the lists whose hit rates are measured."""


class HitRates(NamedTuple):
    """The share of recent visits that liked one of ten items, chosen before the visit was seen."""

    blend: float
    advisers: dict[str, float]

    @property
    def best_adviser(self) -> str:
        return max(self.advisers, key=self.advisers.__getitem__)

    @property
    def regret(self) -> float:
        """Negative while the blend beats every single adviser."""
        return max(self.advisers.values()) - self.blend


@brief_kernel
def hits_of(features: Floats32, columns: Ints, is_liked: Mask, is_ranked: Mask) -> Mask:
    """For each column, whether its top ten among the `is_ranked` candidates holds a like.

    A candidate whose feature is not positive is not listed, and ties go to the lower index.
    """
    hits = np.zeros(len(columns), np.bool_)
    for each, column in enumerate(columns):
        best, level = -1, np.float32(0)
        for i in range(len(features)):
            if is_liked[i] and features[i, column] > level:
                best, level = i, features[i, column]
        ahead = 0
        for i in range(len(features) if best >= 0 else 0):
            is_tied = features[i, column] == level and i < best
            ahead += is_ranked[i] and (features[i, column] > level or is_tied)
        hits[each] = best >= 0 and ahead < JUDGED
    return hits
