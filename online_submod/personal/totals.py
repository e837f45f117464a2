"""What a personal feed knows of its traffic as a whole."""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct, field

from online_submod.kernels.arrays import Floats, Ints
from online_submod.personal.counts import HALF_LIVES

_KEPT = 0.5 ** (1 / 2000)
_KEPT_OF_LOOP = 0.5 ** (1 / 200)
_CLOSED = 0.9
_KEPT_OF_RANKS = 0.5 ** (1 / 500)
_SURELY_SHOWN = 0.35  # The end of a list gets about this share of the likes of its first places.
MAX_DEPTH = 40

# The ranges are checked when a stored record is decoded.
Sum = Annotated[float, Meta(ge=0, le=1e18)]
Trends = Annotated[
    list[Annotated[float, Meta(le=1e18)]],
    Meta(min_length=len(HALF_LIVES), max_length=len(HALF_LIVES)),
]


class Totals(Struct, array_like=True):
    """Sums that fade, with a half-life of 2,000 visits. `hits` starts with the blend's."""

    visits: Annotated[int, Meta(ge=0, lt=2**62)] = 0
    trends: Trends = field(default_factory=lambda: [-math.inf] * len(HALF_LIVES))
    clicks: Sum = 0.0
    views: Sum = 0.0
    likes: Sum = 0.0
    unprompted: Sum = 0.0
    judged: Sum = 0.0
    hits: list[Sum] = []
    by_rank: Annotated[list[Sum], Meta(min_length=MAX_DEPTH, max_length=MAX_DEPTH)] = field(
        default_factory=lambda: [1.0] * 10 + [0.0] * (MAX_DEPTH - 10)
    )
    """The likes of visits without `seen`, by their rank in the feed's own order."""
    next_arrival: Annotated[int, Meta(ge=0, lt=2**62)] = 0
    """The catalogue's, at the last visit."""

    @property
    def exposure(self) -> Floats:
        """For each rank, the chance that it is shown, since only what is shown gets likes."""
        likes = np.array(self.by_rank)
        usual = max(sorted(self.by_rank[:5])[2], likes.max() / 10, 1e-9)
        chances: Floats = np.minimum(likes / (_SURELY_SHOWN * usual), 1)
        return chances

    @property
    def click_rate(self) -> float:
        """Of a little-known item that is shown."""
        return (self.clicks + 1) / (self.views + 20)

    @property
    def is_closed_loop(self) -> bool:
        """Whether people like almost nothing but what the feed shows them."""
        return self.unprompted <= (1 - _CLOSED) * self.likes

    def like(self, weight: float) -> None:
        added = math.log2(weight) + self.visits / HALF_LIVES
        self.trends = np.logaddexp2(self.trends, added).tolist()

    def view(self, views: float, clicks: float) -> None:
        self.views, self.clicks = _KEPT * self.views + views, _KEPT * self.clicks + clicks

    def prompt(self, share: float) -> None:
        """Count a visit with likes, of which this share were for what it was shown."""
        self.likes = _KEPT_OF_LOOP * self.likes + 1
        self.unprompted = _KEPT_OF_LOOP * self.unprompted + (1 - share)

    def rank(self, ranks: Ints) -> None:
        likes = _KEPT_OF_RANKS * np.array(self.by_rank) + np.bincount(ranks, minlength=MAX_DEPTH)
        self.by_rank = likes.tolist()

    def judge(self, hits: Floats) -> None:
        self.judged = _KEPT * self.judged + 1
        self.hits = (_KEPT * np.array(self.hits or 0.0) + hits).tolist()
