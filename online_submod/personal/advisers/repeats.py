"""Repeats: items that the visitor has liked before, where `hide_s` lets them return.

People buy milk every week and a fridge once. So besides how often and how recently this visitor
liked an item, the features include the share of all its users who liked it again.
"""

import math

import numpy as np

from online_submod.kernels.arrays import Floats, Floats32, Ints, Mask
from online_submod.kernels.jit import inner_kernel
from online_submod.personal.advisers.base import Adviser
from online_submod.personal.history.standings import Standings
from online_submod.personal.model.counts import LIKES, REPEATS
from online_submod.personal.model.slots import NONE
from online_submod.personal.viewer import Viewer

_CANDIDATES = 100


class Repeats(Adviser):
    features = {  # noqa: RUF012
        "liked before": 1.0,
        "times": 1.0,
        "recency": 0.5,
        "is latest": 0.0,
        "visits since": 0.0,
        "repeat rate": 1.0,
    }
    reason = "liked before"

    @classmethod
    def has_advice(cls, viewer: Viewer) -> bool:
        return viewer.allows_repeats and viewer.profile.like_count > 0

    def candidates(self, eligible: Mask, k: int) -> Ints:
        own = self.viewer.standings
        rows = self.model.slots.rows[own["slot"][own["strength"] > 0]]
        live = rows[rows != NONE]
        latest: Ints = live[eligible[live]][-_CANDIDATES:]
        return latest

    def describe(self, rows: Ints, features: Floats32) -> None:
        model, viewer = self.model, self.viewer
        by_slot = model.slots.rows, model.counts
        describe_repeats(rows, viewer.standings, by_slot, viewer.visit, model.row_scratch, features)


@inner_kernel
def describe_repeats(
    rows: Ints,
    standings: Standings,
    by_slot: tuple[Ints, Floats],
    visit: int,
    scratch: Ints,
    features: Floats32,
) -> None:
    (row_of, counts), likes_since = by_slot, 0
    for i, row in enumerate(rows):
        scratch[row] = i + 1
    for own in standings[::-1]:
        if own.strength <= 0:
            continue
        row = row_of[own.slot]
        if row != NONE and scratch[row]:
            out, item = features[scratch[row] - 1], counts[own.slot]
            out[0], out[1], out[2] = 2 * own.strength, np.log(own.times), 4 / (1 + likes_since)
            out[3] = 2 * (likes_since == 0)
            out[4] = math.log(1 + max(visit - own.visit, 0)) / 4
            out[5] = 8 * item[REPEATS] / (item[LIKES] + 5)
        likes_since += 1
    for row in rows:
        scratch[row] = 0
