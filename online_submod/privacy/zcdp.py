"""Zero-concentrated differential privacy (zCDP): costs that add up, and what they mean in ε and δ.

The conversion is that of Canonne, Kamath and Steinke (2020), which OpenDP uses too.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache


def epsilon_of(rho: float, delta: float) -> float:
    """The least ε for which ρ-zCDP implies (ε, δ)-privacy.

    >>> round(epsilon_of(0.02436, 1e-6), 3)
    1.0
    """
    if rho == 0:
        return 0.0
    surprise = -math.log(delta)
    # Every Rényi order 1 + x gives a valid bound. This x is where the bound's slope is zero.
    x = largest(lambda x: rho * x * x + math.log1p(x) <= surprise, math.sqrt(surprise / rho))
    return max(0.0, (1 + x) * rho + (surprise - math.log1p(x)) / x - math.log1p(1 / x))


@lru_cache(maxsize=256)
def rho_of(epsilon: float, delta: float) -> float:
    """The largest ρ that implies (ε, δ)-privacy.

    >>> round(rho_of(1.0, 1e-6), 5)
    0.02436
    """
    return largest(lambda rho: epsilon_of(rho, delta) <= epsilon, epsilon)


def temperature_for(rho: float, picks: int, spread: int) -> int:
    """The least temperature at which `picks` softmax draws cost `rho` together.

    One person may change the difference between any two scores by `spread`. A draw then has bounded
    range spread / temperature, and costs an eighth of that range's square (Cesar and Rogers, 2021).
    """
    return math.isqrt(math.ceil(picks * spread**2 / (8 * Fraction(rho))) - 1) + 1


def variance_for(rho: float, sums: int, sensitivity: int) -> int:
    """The least variance at which Gaussian noise on `sums` numbers costs `rho` together."""
    return math.ceil(sums * sensitivity**2 / (2 * Fraction(rho)))


def largest(holds: Callable[[float], bool], guess: float) -> float:
    """Bisect for the largest number that satisfies a condition which holds from 0 up to it."""
    low, high = 0.0, guess
    while holds(high):
        low, high = high, 2 * high
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
