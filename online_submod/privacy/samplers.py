"""Exact samplers. They use integers only: rounded probabilities can leak their inputs.

The coin for exp(-x) and the discrete Gaussian follow Canonne, Kamath and Steinke, "The Discrete
Gaussian for Differential Privacy" (2020).
"""

import math
from bisect import bisect_right
from itertools import accumulate

import numpy as np

from online_submod.kernels.arrays import Ints
from online_submod.privacy.randomness import Randomness

SCORE_LIMIT = 2**61
"""Scores lie within this of zero, so that their differences fit in 64 bits."""

_LEVELS = 64


def softmax_draw(scores: Ints, temperature: int, randomness: Randomness) -> int:
    """An index, with probability proportional to exp(score / temperature).

    An item that lies `level` whole temperatures under the best is proposed with weight 2^-level,
    and accepted with probability (2/e)^level · exp(-remainder / temperature). The product is its
    weight, and a draw takes about n^0.3 proposals at worst, where uniform ones would take n.

    >>> softmax_draw(np.array([3, 900, 5]), 10, Randomness(b"seed"))
    1
    """
    gaps = scores.max() - scores
    levels = np.minimum(gaps // min(temperature, np.iinfo(np.int64).max), _LEVELS)
    counts = np.bincount(levels).tolist()
    ends = list(accumulate(count << (_LEVELS - level) for level, count in enumerate(counts)))
    while True:
        level = bisect_right(ends, randomness.below(ends[-1]))
        if not all(_series_coin(1, 1, randomness, start=3) for _ in range(level)):
            continue
        index = int(np.flatnonzero(levels == level)[randomness.below(counts[level])])
        if _exp_coin(int(gaps[index]) - level * temperature, temperature, randomness):
            return index


def discrete_gaussian(variance: int, randomness: Randomness) -> int:
    """An integer x, with probability proportional to exp(-x² / (2·variance))."""
    scale = math.isqrt(variance) + 1
    while True:
        x = _discrete_laplace(scale, randomness)
        if _exp_coin((abs(x) * scale - variance) ** 2, 2 * variance * scale**2, randomness):
            return x


def _discrete_laplace(scale: int, randomness: Randomness) -> int:
    while True:
        size = randomness.below(scale)
        if not _exp_coin(size, scale, randomness):
            continue
        while _series_coin(1, 1, randomness):
            size += scale
        negative = randomness.below(2)
        if size or not negative:  # Zero must not be drawn under both signs.
            return -size if negative else size


def _exp_coin(numerator: int, denominator: int, randomness: Randomness) -> bool:
    """True with probability exp(-numerator / denominator)."""
    whole, rest = divmod(numerator, denominator)
    return all(_series_coin(1, 1, randomness) for _ in range(whole)) and _series_coin(
        rest, denominator, randomness
    )


def _series_coin(numerator: int, denominator: int, randomness: Randomness, start: int = 1) -> bool:
    """Toss coins of x/start, x/(start + 1), ... and return whether an odd one fails first.

    x is numerator / denominator, and at most 1. From a start of 1 the chance is 1 - x + x²/2! - ...
    = exp(-x). From 3, with x = 1, it is 1 - 1/3 + 1/12 - ... = 2/e.
    """
    toss = start
    while randomness.below(denominator * toss) < numerator:
        toss += 1
    return toss % 2 == 1
