"""What a personal feed knows of its traffic as a whole."""

import math

import numpy as np
from msgspec import Struct, field

from online_submod.kernels.arrays import Floats
from online_submod.personal.counts import HALF_LIVES

_KEPT = 0.5 ** (1 / 2000)
_KEPT_OF_LOOP = 0.5 ** (1 / 200)
_CLOSED = 0.9


class Totals(Struct, array_like=True):
    """Sums that fade, with a half-life of 2,000 visits. `hits` starts with the blend's."""

    visits: int = 0
    trends: list[float] = field(default_factory=lambda: [-math.inf] * len(HALF_LIVES))
    clicks: float = 0.0
    views: float = 0.0
    likes: float = 0.0
    unprompted: float = 0.0
    judged: float = 0.0
    hits: list[float] = []
    next_arrival: int = 0
    """The catalogue's, at the last visit."""

    @property
    def click_rate(self) -> float:
        """Of an item that is shown."""
        return (self.clicks + 1) / (self.views + 20)

    @property
    def is_closed_loop(self) -> bool:
        """Whether people like almost nothing but what the feed shows them."""
        return self.unprompted <= (1 - _CLOSED) * self.likes

    def like(self, weight: float) -> None:
        added = math.log2(weight) + self.visits / HALF_LIVES
        self.trends = np.logaddexp2(self.trends, added).tolist()

    def view(self, views: int, clicks: int) -> None:
        self.views, self.clicks = _KEPT * self.views + views, _KEPT * self.clicks + clicks

    def prompt(self, share: float) -> None:
        """Count a visit with likes, of which this share were for what it was shown."""
        self.likes = _KEPT_OF_LOOP * self.likes + 1
        self.unprompted = _KEPT_OF_LOOP * self.unprompted + 1 - share

    def judge(self, hits: Floats) -> None:
        self.judged = _KEPT * self.judged + 1
        self.hits = (_KEPT * np.array(self.hits or 0.0) + hits).tolist()
