"""Quality: items with a high `score`, that are clicked when shown, and that few users dislike."""

import math

from online_submod.kernels.arrays import Floats, Floats32, Ints, Mask
from online_submod.kernels.jit import inner_kernel
from online_submod.personal.advisers.base import NO_ROWS, Adviser
from online_submod.personal.model.counts import CLICKS, DISLIKES, LIKES, VIEWS, clicks_and_views
from online_submod.personal.model.rankings import BEST_SCORED
from online_submod.personal.model.slots import NONE

_PRIOR_CLICKS, _PRIOR_LIKES = 2, 5
_HUGE = 1e300  # Scores are clipped to this, so that no reordering of operations overflows.


class Quality(Adviser):
    features = {"score": 2.0, "click rate": 0.5, "dislikes": -1.0}  # noqa: RUF012
    # Clickbait is liked before it is disliked, so tuning would learn to favour disliked items.
    fixed = ("dislikes",)
    reason = "well received"

    def candidates(self, eligible: Mask, k: int) -> Ints:
        if not self.items.magnitude.mean:
            return NO_ROWS
        best = range(BEST_SCORED, BEST_SCORED + 1)
        return self.model.leaders.top(best, eligible, self.items.arrivals, 10 + k)

    def describe(self, rows: Ints, features: Floats32) -> None:
        model, items = self.model, self.items
        usual = items.magnitude.mean, model.totals.click_rate
        describe_quality(
            rows, items.scores, model.slots.by_row, model.counts, usual, self.viewer.visit, features
        )


@inner_kernel
def describe_quality(
    rows: Ints,
    scores: Floats,
    slots: Ints,
    counts: Floats,
    usual: tuple[float, float],
    visit: int,
    features: Floats32,
) -> None:
    typical_score, click_rate = usual
    for i, row in enumerate(rows):
        if typical_score:
            score = min(max(scores[row], -_HUGE), _HUGE)
            features[i, 0] = 4 * score / max(abs(score) + min(typical_score, _HUGE), 1 / _HUGE)
        if slots[row] == NONE:
            continue
        own = counts[slots[row]]
        if own[CLICKS] or own[VIEWS]:
            clicks, views = clicks_and_views(own, visit)
            expected = views * click_rate + _PRIOR_CLICKS
            features[i, 1] = math.log((clicks + _PRIOR_CLICKS) / expected)
        features[i, 2] = 4 * own[DISLIKES] / (own[DISLIKES] + own[LIKES] + _PRIOR_LIKES)
