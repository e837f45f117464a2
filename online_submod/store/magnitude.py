"""The geometric mean of the sizes of the scores that are not zero."""

import math
from collections.abc import Iterable

_STEP = 2.0**32


class Magnitude:
    """Logarithms are summed as integers, so the mean is the same whatever came and went."""

    def __init__(self, scores: Iterable[float] = ()) -> None:
        self._total = self._count = 0
        for score in filter(None, scores):
            self.count(score, 1)

    def count(self, score: float, sign: int) -> None:
        """Take a score in with a `sign` of 1, or out with -1."""
        if score:
            self._total += sign * round(math.log2(abs(score)) * _STEP)
            self._count += sign

    @property
    def mean(self) -> float:
        """0 if there is no such score."""
        return math.exp2(min(self._total / self._count / _STEP, 1023)) if self._count else 0.0
