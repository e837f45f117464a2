"""Statistics of the feed as a whole, as opposed to those of single items."""

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct, field

from online_submod.kernels.arrays import Floats, Ints
from online_submod.kernels.jit import brief_kernel
from online_submod.personal.model.counts import HALF_LIVES, VIEW_HALF_LIFE, VIEWS, faded
from online_submod.personal.model.step import Likes, Tallies
from online_submod.personal.model.timeline import Seconds, Visit

MAX_DEPTH = 40
"""The feed assumes that no visitor is shown more than this many of its top candidates."""

# Decay factors for each update, with half-lives of 2,000, 200 and 500 updates.
_KEPT = 0.5 ** (1 / 2000)
_KEPT_OF_LOOP = 0.5 ** (1 / 200)
_KEPT_OF_RANKS = 0.5 ** (1 / 500)
_FADING = (0.5 ** (1 / HALF_LIVES)).tolist()
# The loop counts as closed if this share of likes is for items that were shown.
_CLOSED = 0.9
# The last position of a list gets about this share of the likes of the first ones.
_SURELY_SHOWN = 0.35

# The ranges are checked when a stored record is decoded.
Sum = Annotated[float, Meta(ge=0, le=1e18)]
Trends = Annotated[list[Sum], Meta(min_length=len(HALF_LIVES), max_length=len(HALF_LIVES))]
Ranks = Annotated[list[Sum], Meta(min_length=MAX_DEPTH, max_length=MAX_DEPTH)]


class Totals(Struct, array_like=True):
    """The sums that every visit may change."""

    visits: Visit = 0
    """The feed's clock. Late feedback does not move it."""
    latest: Seconds = 0.0
    """The time of the latest visit."""
    steps: Visit = 0
    """How many steps the model has taken."""
    trends: Trends = field(default_factory=lambda: [0.0] * len(HALF_LIVES))
    """The likes of all items at each half-life, decayed to the present."""
    clicks: Sum = 0.0
    views: Sum = 0.0
    next_arrival: Visit = 0
    """The catalogue's `next_arrival` at the last visit."""

    @property
    def click_rate(self) -> float:
        """The prior click rate: that of a little-known item when it is shown."""
        return (self.clicks + 1) / (self.views + 20)

    def tick(self, time: float, next_arrival: int) -> None:
        """Count one visit, and decay the trends by it."""
        self.visits, self.next_arrival = self.visits + 1, next_arrival
        self.latest = max(self.latest, time) if self.visits > 1 else time
        self.trends = [total * kept for total, kept in zip(self.trends, _FADING, strict=True)]

    def add(self, counts: Floats, slots: Ints, likes: Likes, tallies: Tallies, prior: bool) -> None:
        """Add a step's likes and tallies.

        With `prior`, an item weighs less the more views it has had, so that `click_rate` describes
        little-known items and not the proven ones that fill most lists.
        """
        discount = self.click_rate * prior
        views, clicks, *trends = summed(
            counts, slots, likes, tallies, self.visits, discount
        ).tolist()
        self.trends = [max(a + b, 0.0) for a, b in zip(self.trends, trends, strict=True)]
        if len(tallies):
            self.views = max(_KEPT * self.views + views, 0.0)
            self.clicks = max(_KEPT * self.clicks + clicks, 0.0)


class Habits(Struct, array_like=True):
    """How the feed's users behave, estimated from the studied visits. All these sums decay."""

    likes: Sum = 0.0
    """The visits with a first like."""
    unprompted: Sum = 0.0
    """The same visits, each weighted by its share of likes for items that were not shown."""
    by_rank: Ranks = field(default_factory=lambda: [1.0] * 10 + [0.0] * (MAX_DEPTH - 10))
    """The likes of visits without `seen`, by their rank in the feed's own order."""
    repeat_share: Sum = 0.0
    """The share of the visits with likes in which the user liked an item again."""
    log_gap: Sum = 3.0
    """The mean logarithm of the number of visits between two visits of one user."""
    judged: Sum = 0.0
    """The visits from which hit rates were measured."""
    hits: dict[str, Sum] = {}
    """By name of ranking: the judged visits that liked one of that ranking's top ten."""

    @property
    def exposure(self) -> Floats:
        """For each rank, the chance that it is shown, inferred from the likes that it gets."""
        likes = np.array(self.by_rank)
        usual = max(sorted(self.by_rank[:5])[2], likes.max() / 10, 1e-9)
        chances: Floats = np.minimum(likes / (_SURELY_SHOWN * usual), 1)
        return chances

    @property
    def is_closed_loop(self) -> bool:
        """Whether users like almost only what the feed shows them. A new feed assumes so."""
        return self.unprompted <= (1 - _CLOSED) * self.likes

    def count_prompted(self, share: float) -> None:
        """Count a visit with first likes, of which `share` were for items that were shown."""
        self.likes = _KEPT_OF_LOOP * self.likes + 1
        self.unprompted = _KEPT_OF_LOOP * self.unprompted + (1 - share)

    def count_ranks(self, ranks: Ints) -> None:
        likes = _KEPT_OF_RANKS * np.array(self.by_rank) + np.bincount(ranks, minlength=MAX_DEPTH)
        self.by_rank = likes.tolist()

    def count_return(self, repeats: bool, log_gap: float | None) -> None:
        self.repeat_share += (1 - _KEPT_OF_LOOP) * (repeats - self.repeat_share)
        if log_gap is not None:
            self.log_gap += (1 - _KEPT_OF_LOOP) * (log_gap - self.log_gap)

    def judge(self, hits: dict[str, bool]) -> None:
        self.judged = _KEPT * self.judged + 1
        self.hits = {name: _KEPT * self.hits.get(name, 0.0) + hit for name, hit in hits.items()}


@brief_kernel
def summed(
    counts: Floats, slots: Ints, likes: Likes, tallies: Tallies, visit: int, discount: float
) -> Floats:
    """Sum what a step adds to the views, to the clicks, and to the likes at each half-life."""
    sums = np.zeros(2 + len(HALF_LIVES))
    for tally in tallies:
        weight = faded(visit - tally.visit, VIEW_HALF_LIFE)
        weight /= 1 + discount * counts[slots[tally.item], VIEWS]
        sums[0] += weight * tally.views
        sums[1] += weight * tally.clicks
    for like in likes:
        for scale in range(len(HALF_LIVES) if like.share else 0):
            kept = faded(visit - like.visit, HALF_LIVES[scale])
            sums[2 + scale] += like.strength * np.float64(like.share) * kept
    return sums
