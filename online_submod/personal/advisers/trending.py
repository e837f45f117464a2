"""Trending: what many users have liked lately.

"Lately" is minutes on a news site and months in a shop. So each item's share of all likes is kept
at six half-lives, and the blend learns which of them matter.
"""

import math

import numpy as np

from online_submod.kernels.arrays import Floats, Floats32, Ints, Mask
from online_submod.kernels.jit import brief_kernel
from online_submod.kernels.prefetch import prefetch_row
from online_submod.personal.advisers.base import Adviser, share_features, write_shares
from online_submod.personal.model.counts import HALF_LIVES, LIKED_AT, LIKES, faded, trend
from online_submod.personal.model.rankings import MOST_LIKED
from online_submod.personal.model.slots import NONE

_LEAST_TOTAL = 0.01  # Keeps all shares near 0 at a half-life in which almost nothing was liked.


class Trending(Adviser):
    rankings = tuple(f"{half_life:.0f}" for half_life in HALF_LIVES)
    features = share_features(rankings, 0.1) | {"likes": 0.1}
    reason = "liked by many lately"

    def candidates(self, eligible: Mask, k: int) -> Ints:
        return self.model.leaders.top(range(MOST_LIKED + 1), eligible, self.items.arrivals, 20 + k)

    def describe(self, rows: Ints, features: Floats32) -> None:
        model, totals = self.model, np.array(self.model.totals.trends)
        describe_trends(rows, model.slots.by_row, model.counts, totals, self.viewer.visit, features)


@brief_kernel
def describe_trends(
    rows: Ints, slots: Ints, counts: Floats, totals: Floats, visit: int, features: Floats32
) -> None:
    shares = np.empty(len(HALF_LIVES))
    for row in rows:
        prefetch_row(counts, slots[row])
    for i, row in enumerate(rows):
        if slots[row] == NONE or counts[slots[row], LIKES] == 0:
            continue
        own = counts[slots[row]]
        kept = faded(visit - own[LIKED_AT], HALF_LIVES[-1])
        for scale in range(len(HALF_LIVES) - 1, -1, -1):
            shares[scale] = min(trend(own, scale) * kept / (totals[scale] + _LEAST_TOTAL), 1.0)
            kept = kept**4 if kept > 1e-9 else 0.0  # Each half-life is a quarter of the next.
        write_shares(shares, features[i])
        features[i, -1] = math.log(1 + own[LIKES])
