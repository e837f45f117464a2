"""A privacy budget, and what has been spent of it."""

import math
from fractions import Fraction
from typing import Literal, NamedTuple, get_args

from online_submod.errors import InputError
from online_submod.privacy.zcdp import epsilon_of, largest

Composition = Literal["basic", "advanced", "zcdp"]

_ROOM_FOR_ROUNDING = 1e-9


class _Sums(NamedTuple):
    """All that the three composition theorems need to know about a run of charges."""

    epsilon: float = 0.0
    squares: float = 0.0
    drift: float = 0.0
    rho: float = 0.0

    def plus(self, epsilon: float, rho: float, times: int = 1) -> "_Sums":
        drift = epsilon * math.expm1(epsilon) if epsilon < 700 else math.inf
        return _Sums(
            self.epsilon + times * epsilon,
            self.squares + times * epsilon * epsilon,
            self.drift + times * drift,
            self.rho + times * rho,
        )


class Ledger:
    """Adds up the cost of ε-private steps, and refuses the one that would pass (epsilon, delta).

    - `basic`: the sum of the steps' ε. It needs no δ.
    - `advanced`: √(2·ln(1/δ)·Σε²) + Σε·(e^ε - 1), the paper's Lemma 3.11.
    - `zcdp`: the sum of the steps' ρ, converted to ε. It allows the most.

    The last two report the basic sum while that is smaller. A `zcdp` ledger also takes steps that
    have only a ρ, such as Gaussian noise. It can start from `rho_spent`, and stop at `max_rho`.

    >>> [round(Ledger(1.0, 1e-6, rule).per_pick(100), 4) for rule in ("basic", "advanced", "zcdp")]
    [0.01, 0.0184, 0.0441]
    >>> ledger = Ledger(1.0, composition="basic")
    >>> ledger.charge(0.75)
    >>> ledger.charge(0.5)
    Traceback (most recent call last):
    online_submod.errors.InputError: this step would bring epsilon to 1.25; the budget is 1
    """

    def __init__(
        self,
        epsilon: float,
        delta: float = 1e-6,
        composition: Composition = "zcdp",
        *,
        rho_spent: float = 0.0,
        max_rho: float = math.inf,
    ) -> None:
        require_positive("epsilon", epsilon)
        if composition not in get_args(Composition):
            raise InputError(
                "out_of_range", f"composition is {composition!r}; use basic, advanced or zcdp"
            )
        if not (0 < delta < 1 or (delta == 0 and composition == "basic")):
            raise InputError(
                "out_of_range", f"delta is {delta}; {composition} composition needs 0 < delta < 1"
            )
        self.epsilon = epsilon
        self.delta = delta
        self.composition = composition
        if max_rho != math.inf:
            require_positive("max_rho", max_rho)
        self.max_rho = max_rho
        self._sums = _Sums()
        if rho_spent:
            self._sums = self._plus_rho(rho_spent)

    @property
    def spent(self) -> float:
        """The ε of all charges so far, at the ledger's δ."""
        return self._compose(self._sums)

    @property
    def rho_spent(self) -> float:
        """The sum of the steps' ρ."""
        return self._sums.rho

    def charge(self, epsilon: float, rho: float | None = None) -> None:
        """Record an ε-private step. `rho` is its zCDP cost, if less than the general ε²/2."""
        require_positive("epsilon", epsilon)
        if rho is not None:
            require_positive("rho", rho)
        self._record(self._sums.plus(epsilon, epsilon * epsilon / 2 if rho is None else rho))

    def charge_rho(self, rho: float) -> None:
        """Record a step that is ρ-zCDP but has no pure ε guarantee, such as Gaussian noise."""
        self._record(self._plus_rho(rho))

    def per_pick(self, picks: int) -> float:
        """The largest ε at which `picks` more picks of the exponential mechanism fit."""
        require_positive("picks", picks)

        def fits(epsilon: float) -> bool:
            sums = self._sums.plus(epsilon, pick_rho(epsilon), picks)
            return sums.rho <= self.max_rho and self._compose(sums) <= self.epsilon

        return largest(fits, self.epsilon)

    def _plus_rho(self, rho: float) -> _Sums:
        require_positive("rho", rho)
        if self.composition != "zcdp":
            raise InputError(
                "unsupported", f"{self.composition} composition cannot count in rho; use zcdp"
            )
        return self._sums.plus(math.inf, rho)

    def _record(self, sums: _Sums) -> None:
        for name, total, limit in (
            ("epsilon", self._compose(sums), self.epsilon),
            ("rho", sums.rho, self.max_rho),
        ):
            if total > limit * (1 + _ROOM_FOR_ROUNDING):
                raise InputError(
                    "budget_exhausted",
                    f"this step would bring {name} to {total:g}; the budget is {limit:g}",
                )
        self._sums = sums

    def _compose(self, sums: _Sums) -> float:
        if self.composition == "basic":
            return sums.epsilon
        if self.composition == "advanced":
            bound = math.sqrt(-2 * math.log(self.delta) * sums.squares) + sums.drift
        else:
            bound = epsilon_of(sums.rho, self.delta)
        return min(sums.epsilon, bound)


def pick_rho(epsilon: float) -> float:
    """The zCDP cost of one ε-private pick of the exponential mechanism."""
    return epsilon * epsilon / 8


def require_positive(name: str, value: float | Fraction) -> None:
    """Refuse a privacy parameter whose square would vanish or overflow."""
    if not 1e-100 <= value <= 1e100:
        raise InputError("out_of_range", f"{name} is {value}; it must be positive and finite")
