"""The rankings of the whole catalogue from which advisers take candidates."""

import math

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.kernels.jit import brief_kernel
from online_submod.personal.model.counts import (
    CLICKS,
    HALF_LIVES,
    LIKED_AT,
    LIKES,
    VIEWS,
    trend,
)
from online_submod.personal.model.slots import NONE

TRENDING = range(len(HALF_LIVES))
MOST_LIKED, BEST_SCORED, NEWEST, PROMISING = range(TRENDING.stop, TRENDING.stop + 4)
RANKING_COUNT = PROMISING + 1

PROVEN_CLICKS = 20
"""An item with about this many clicks has a known click rate, and needs no more trials."""
OPTIMISM = 1.5
"""How many standard deviations an upper bound on a click rate lies above the estimate."""
_PRIOR_VIEWS = 20


@brief_kernel
def levels_of(
    rows: Ints, slots: Ints, counts: Floats, live: Mask, scores: Floats, published: Floats
) -> Floats:
    """Each row's level, which is its sort key, in every ranking. `slots` is indexed by row.

    A trend's level is log₂(count) + visit / half-life. All counts decay alike, so this orders items
    as their decayed counts do, and needs no update as time passes.
    """
    levels = np.full((len(rows), RANKING_COUNT), -np.inf)
    for i, row in enumerate(rows):
        if row == NONE or not live[row]:
            continue
        likely, views = 1.0, 0.0
        if slots[row] != NONE:
            own = counts[slots[row]]
            likely, views = own[CLICKS] + 1, own[VIEWS]
            if own[LIKES]:
                levels[i, MOST_LIKED] = own[LIKES]
                for scale, half_life in enumerate(HALF_LIVES):
                    levels[i, scale] = np.log2(trend(own, scale)) + own[LIKED_AT] / half_life
        levels[i, BEST_SCORED], levels[i, NEWEST] = scores[row], max(published[row], -1e300)
        if likely < PROVEN_CLICKS:
            levels[i, PROMISING] = (likely + OPTIMISM * math.sqrt(likely)) / (views + _PRIOR_VIEWS)
    return levels
