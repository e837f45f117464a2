"""The exponential mechanism, as a chooser for the greedy loop (the paper's Section 8)."""

import math
import secrets
from fractions import Fraction

import numpy as np

from online_submod.errors import InputError
from online_submod.kernels.arrays import Floats
from online_submod.privacy.ledger import Ledger, pick_rho, require_positive
from online_submod.privacy.randomness import Randomness
from online_submod.privacy.samplers import SCORE_LIMIT, softmax_draw

_GRID_BITS = 20


class ExponentialMechanism:
    """Picks an item with probability proportional to exp(epsilon · gain / (2 · sensitivity)).

    Each pick is `epsilon`-private, provided that one person's data moves no gain by more than
    `sensitivity` and has no say in which items are eligible. If adding a person can only raise
    gains, `monotone=True` drops the 2. Only the picks are private: publish neither a selection's
    gains nor its value.

    Gains are rounded down to about a millionth of the sensitivity, and sampled exactly. Every
    pick is charged to `ledger` before it is drawn. A `seed` makes picks repeatable, and whoever
    knows it can undo their privacy; the default comes from the operating system.

    With `whole_numbers`, gains are taken as they are, and `epsilon` may be an exact `Fraction`.
    If `seed` is a `Randomness`, each pick's random bits are derived from the temperature and from
    the gains of that pick and of all picks before it. The same data then gives the same picks.
    Different gains never get the same bits, which would reveal how the gains differ.

    >>> ledger = Ledger(epsilon=1.0, delta=1e-6)
    >>> chooser = ExponentialMechanism(
    ...     ledger.per_pick(2), sensitivity=1, monotone=True, ledger=ledger, seed=0
    ... )
    >>> chooser.choose(np.array([40.0, 900.0, 310.0]))
    1
    >>> round(ledger.spent, 3)
    0.5
    """

    def __init__(
        self,
        epsilon: float | Fraction,
        sensitivity: float,
        *,
        monotone: bool = False,
        ledger: Ledger | None = None,
        seed: int | bytes | Randomness | None = None,
        whole_numbers: bool = False,
    ) -> None:
        require_positive("epsilon", epsilon)
        require_positive("sensitivity", sensitivity)
        self._epsilon = float(epsilon)
        self._ledger = ledger
        # Scaling by a power of two is exact, so only the rounding down can widen a difference.
        self._shift = 0 if whole_numbers else _GRID_BITS + 1 - math.frexp(sensitivity)[1]
        spread = math.ceil(math.ldexp(sensitivity, self._shift)) * (1 if monotone else 2)
        exact = epsilon if isinstance(epsilon, Fraction) else Fraction(self._epsilon)
        self._temperature = math.ceil(spread / exact)
        self._keyed = isinstance(seed, Randomness)
        if seed is None:
            seed = secrets.token_bytes(32)
        if isinstance(seed, Randomness):
            self._randomness = seed.derive(b"%d" % self._temperature)
        else:
            self._randomness = Randomness(seed if isinstance(seed, bytes) else str(seed).encode())

    def choose(self, gains: Floats) -> int:
        """Draw a pick, and return its index in `gains`."""
        if len(gains) == 0 or np.isnan(gains).any():
            raise InputError("out_of_range", "gains must hold at least one number, and no NaN")
        if self._ledger is not None:
            self._ledger.charge(self._epsilon, pick_rho(self._epsilon))
        limit = math.ldexp(SCORE_LIMIT, -self._shift)
        clipped = np.clip(np.asarray(gains, np.float64), -limit, limit)
        scores = np.floor(np.ldexp(clipped, self._shift)).astype(np.int64)
        if self._keyed:
            self._randomness = self._randomness.derive(scores.astype("<i8").tobytes())
        return softmax_draw(scores, self._temperature, self._randomness)
