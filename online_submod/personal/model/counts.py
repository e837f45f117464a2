"""Each item's counts, which are `counts[slot]`, and the kernels that apply a step to them."""

import math

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.kernels.jit import inner_kernel
from online_submod.personal.model.step import Likes, Tallies

HALF_LIVES = 4.0 ** np.arange(2, 8)
"""The half-lives of the trending counts, in visits: 16, 64, ... 16,384."""
VIEW_HALF_LIFE = 20_000.0
"""Views and clicks decay too, so that an item whose trial went badly is tried again."""

# The columns of an item's counts, whose order is a stored format. TRENDS and SQUARES each start a
# run of one column for each half-life, and SQUARES sums the squares of the terms that TRENDS sums.
# Decay is applied lazily: those columns are as of the visit in LIKED_AT, and CLICKS and VIEWS are
# as of the visit in TALLIED_AT.
LIKES, REPEATS, DISLIKES, CLICKS, VIEWS, FIRST_LIKED_AT, LIKED_AT, TALLIED_AT, TRENDS = range(9)
SQUARES = TRENDS + len(HALF_LIVES)
COUNT_COLUMNS = SQUARES + len(HALF_LIVES)

_ROUNDING = 1e-9  # The most that rounding leaves of a sum whose terms were all subtracted.


def check_counts(own: Floats) -> Floats:
    """Return stored counts, or raise `ValueError` if one is negative. Visit numbers may be."""
    if own[:FIRST_LIKED_AT].min() < 0 or own[TRENDS:].min() < 0:
        raise ValueError("a count is negative")
    return own


@inner_kernel
def trend(own: Floats, scale: int) -> float:
    """An item's likes at half-life number `scale`, as of LIKED_AT, less one typical like.

    So n equal likes count as n − 1, and no single user makes a trend. The typical like is Σx²/Σx.
    Unlike the largest like, it follows from sums, from which any like can be subtracted again.
    """
    total = own[TRENDS + scale]
    left = total - own[SQUARES + scale] / total if total > 0 else 0.0
    return left if left > _ROUNDING * total else 0.0


@inner_kernel
def faded(visits: float, half_life: float) -> float:
    """The share of a count that is left after so many visits."""
    return math.exp(-math.log(2) * min(max(visits, 0.0) / half_life, 300.0))


@inner_kernel
def clicks_and_views(own: Floats, visit: int) -> tuple[float, float]:
    """An item's clicks and views, decayed to the given visit."""
    kept = faded(visit - own[TALLIED_AT], VIEW_HALF_LIFE)
    return own[CLICKS] * kept, own[VIEWS] * kept


@inner_kernel
def add_likes(counts: Floats, slots: Ints, applies: Mask, likes: Likes) -> None:
    """Add or subtract a step's likes. `slots` and `applies` are indexed like the step's ids."""
    for like in likes:
        if not (like.share and applies[like.item]):
            continue
        own, sign = counts[slots[like.item]], 1.0 if like.share > 0 else -1.0
        if not own[LIKES]:
            own[FIRST_LIKED_AT] = own[LIKED_AT] = like.visit
        own[LIKES] += sign * like.strength
        own[REPEATS] = max(own[REPEATS] + sign * like.strength * like.repeated, 0.0)
        own[FIRST_LIKED_AT] = min(own[FIRST_LIKED_AT], like.visit)
        # A newer like decays the sums. An older like, for which this is negative, decays itself.
        ahead = like.visit - own[LIKED_AT]
        own[LIKED_AT] = max(own[LIKED_AT], like.visit)
        for scale, half_life in enumerate(HALF_LIVES):
            kept = faded(ahead, half_life)
            term = like.strength * np.float64(abs(like.share)) * faded(-ahead, half_life)
            own[TRENDS + scale] = _plus(own[TRENDS + scale] * kept, sign * term)
            own[SQUARES + scale] = _plus(own[SQUARES + scale] * kept**2, sign * term**2)
        if own[LIKES] < _ROUNDING:
            own[LIKES] = own[REPEATS] = own[FIRST_LIKED_AT] = own[LIKED_AT] = 0
            own[TRENDS:] = 0


@inner_kernel
def add_tallies(counts: Floats, slots: Ints, applies: Mask, tallies: Tallies) -> None:
    """Add or subtract a step's views, clicks and dislikes, as `add_likes` does its likes."""
    for tally in tallies:
        if applies[tally.item]:
            own = counts[slots[tally.item]]
            ahead = tally.visit - own[TALLIED_AT]
            kept, weight = faded(ahead, VIEW_HALF_LIFE), faded(-ahead, VIEW_HALF_LIFE)
            own[VIEWS] = _plus(own[VIEWS] * kept, tally.views * weight)
            own[CLICKS] = _plus(own[CLICKS] * kept, tally.clicks * weight)
            own[DISLIKES] = _plus(own[DISLIKES], tally.dislikes)
            own[TALLIED_AT] = max(own[TALLIED_AT], tally.visit)


@inner_kernel
def _plus(total: float, term: float) -> float:
    """Add a term. The sum is never below 0, and is exactly 0 once its last term is subtracted."""
    return total + term if total + term > -1e-12 * term else 0.0
