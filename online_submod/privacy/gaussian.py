"""Exact discrete Gaussian noise for a whole histogram at once.

This is Algorithm D of Karney, "Sampling exactly from the normal distribution" (2016), on arrays.
Like the other samplers it uses integers only, and none of them needs more than 64 bits.
"""

from collections.abc import Callable

import numpy as np

from online_submod.kernels.arrays import Ints, Mask
from online_submod.privacy.randomness import Randomness

_Coins = Callable[[Ints], Mask]
"""Tosses a new coin for each of the given indexes of proposals."""


def discrete_gaussians(deviation: int, count: int, randomness: Randomness) -> Ints:
    """Integers x, each with probability proportional to exp(-x² / (2·deviation²)).

    >>> noise = discrete_gaussians(1000, 5000, Randomness(b"seed"))
    >>> print(len(noise), noise.std().round(-2))
    5000 1000.0
    """
    noise: Ints = np.zeros(0, np.int64)
    while (missing := count - len(noise)) > 0:
        noise = np.concatenate([noise, _accepted(deviation, 2 * missing + 8, randomness)])
    return noise[:count]


def _accepted(deviation: int, proposals: int, randomness: Randomness) -> Ints:
    """Propose ±(k + f) deviations, for a whole k and a fraction f. About half are accepted.

    k comes with probability proportional to exp(-k/2). It is accepted with probability
    exp(-k(k - 1)/2) · exp(-kf) · exp(-f²/2), and the product is exp(-(k + f)²/2).
    """

    def half(at: Ints) -> Mask:
        return randomness.many_below(2, len(at)) < 1

    def fraction(at: Ints) -> Mask:
        return randomness.many_below(deviation, len(at)) < rest[at]

    def half_square(at: Ints) -> Mask:
        return half(at) & fraction(at) & fraction(at)

    def survivors(at: Ints, chance: _Coins, times: Ints) -> Ints:
        """Those that win `times` coins of exp(-chance) in a row."""
        won, tossing, tosses = np.ones(proposals, np.bool_), at, 0
        while len(tossing := tossing[won[tossing] & (times[tossing] > tosses)]):
            won[tossing], tosses = _exp_coins(tossing, chance, randomness), tosses + 1
        return at[won[at]]

    everyone, whole = np.arange(proposals), np.zeros(proposals, np.int64)
    rising = everyone
    while len(rising := rising[_exp_coins(rising, half, randomness)]):
        whole[rising] += 1
    rest, negative = randomness.many_below(deviation, proposals), half(everyone)
    kept = survivors(everyone, half, whole * (whole - 1))
    kept = survivors(kept, fraction, whole)
    kept = kept[_exp_coins(kept, half_square, randomness)]
    sizes, negative = whole[kept] * deviation + rest[kept], negative[kept]
    # Zero must not be drawn under both signs.
    return np.where(negative, -sizes, sizes)[(sizes > 0) | ~negative]


def _exp_coins(at: Ints, chance: _Coins, randomness: Randomness) -> Mask:
    """True with probability exp(-x), where `chance` tosses coins of x.

    Toss coins of x/1, x/2, x/3, ... An odd one fails first with probability 1 - x + x²/2! - ...
    """
    odd, tossing, toss = np.ones(len(at), np.bool_), np.arange(len(at)), 1
    while len(tossing := tossing[chance(at[tossing])]):
        odd[tossing], toss = toss % 2 == 0, toss + 1
        tossing = tossing[randomness.many_below(toss, len(tossing)) == 0]
    return odd
