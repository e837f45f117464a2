"""Age: items that were published last, or that users have only just begun to like."""

import math

from online_submod.kernels.arrays import Floats, Floats32, Ints, Mask
from online_submod.kernels.jit import inner_kernel
from online_submod.personal.advisers.base import Adviser
from online_submod.personal.model.counts import FIRST_LIKED_AT, LIKES
from online_submod.personal.model.leaders import SURE
from online_submod.personal.model.rankings import NEWEST
from online_submod.personal.model.slots import NONE


class Age(Adviser):
    """Features of an item's age, by publication and by its first like.

    A regular who has come several times since an item was first liked has probably passed it over.
    """

    features = {  # noqa: RUF012
        "newness": 0.1,
        "since first like": 0.0,
        "never liked": 0.0,
        "since last visit": 0.0,
        "visits passed over": 0.0,
    }
    rankings = ("newness",)
    reason = "new"

    def candidates(self, eligible: Mask, k: int) -> Ints:
        newest = range(NEWEST, NEWEST + 1)
        return self.model.leaders.top(newest, eligible, self.items.arrivals, 10 + k)

    def describe(self, rows: Ints, features: Floats32) -> None:
        model, visits = self.model, (self.viewer.visit, self.viewer.profile.visits)
        describe_ages(rows, model.newer, model.slots.by_row, model.counts, visits, features)


@inner_kernel
def describe_ages(
    rows: Ints,
    newer: Ints,
    slots: Ints,
    counts: Floats,
    visits: tuple[int, Ints],
    features: Floats32,
) -> None:
    """`visits` holds the feed's visit count, and the visitor's own visits, latest first."""
    now, own = visits
    for i, row in enumerate(rows):
        features[i, 0] = math.log(SURE / newer[row]) if newer[row] else 0.0
        if slots[row] == NONE or not counts[slots[row], LIKES]:
            features[i, 2] = 1
            continue
        # A like that came late can be dated before the feed's first visit.
        first_liked, passed = max(counts[slots[row], FIRST_LIKED_AT], 0.0), 0
        while passed < len(own) and own[passed] > first_liked:
            passed += 1
        features[i, 1] = -math.log(1 + max(now - first_liked, 0))
        if len(own):
            features[i, 3], features[i, 4] = 2 * (passed == 0), -2 * math.log(1 + passed)
