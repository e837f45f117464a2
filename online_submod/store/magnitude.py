"""The typical size of a score: the geometric mean of the absolute nonzero scores."""

import math
from collections.abc import Iterable

_STEP = 2.0**32


class Magnitude:
    """Sums logarithms as integers, so the mean does not depend on the history of writes."""

    def __init__(self, scores: Iterable[float] = ()) -> None:
        self._total = self._count = 0
        self.add(scores)

    def add(self, scores: Iterable[float]) -> None:
        for score in filter(None, scores):
            self.replace(0.0, score)

    def replace(self, old: float, new: float) -> None:
        if old:
            self._total -= round(math.log2(abs(old)) * _STEP)
            self._count -= 1
        if new:
            self._total += round(math.log2(abs(new)) * _STEP)
            self._count += 1

    @property
    def mean(self) -> float:
        """The geometric mean, or 0 if every score is zero."""
        return math.exp2(min(self._total / self._count / _STEP, 1023)) if self._count else 0.0
