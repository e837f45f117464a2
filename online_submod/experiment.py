"""Compares the arms of an experiment. The results stay valid however often they are checked.

One user's visits are alike, and some users have thousands. So the user is the unit: a rate is a
ratio of two sums over users, and its variance comes from the delta method (Deng, Knoblich and Lu,
2018). The interval is the asymptotic confidence sequence of Waudby-Smith, Arbour, Sinha, Kennedy
and Ramdas (2024), which holds at all sample sizes together.

>>> old, new = ArmSums(), ArmSums()
>>> for user in range(2000):
...     old.add(visits=4, hits=user % 2)
...     new.add(visits=4, hits=user % 3)
>>> old.rate, [round(end, 2) for end in lift(old, new)]
(0.125, [0.11, 0.14])
"""

import math
from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import astuple

ERROR_RATE = 0.05
TIGHTEST_AT_USERS = 5000
"""The number of users that the sequence is tuned to be tightest at. It is valid at any other."""
# The estimated variance is too low until an arm has this many effective users, by their visits and
# by their hits.
_LEAST_USERS = 30
_UNEVEN_ODDS = 1000
_EVEN_PRIOR_USERS = 100

_Sum = Annotated[int, Meta(ge=0)]


class ArmSums(Struct, array_like=True):
    """Sums over an arm's users of their visits and hits. They are integers, so they never drift."""

    users: _Sum = 0
    visits: _Sum = 0
    hits: _Sum = 0
    visits_squared: _Sum = 0
    hits_squared: _Sum = 0
    products: _Sum = 0

    def add(self, visits: int, hits: int, sign: int = 1) -> None:
        """Count one user, with all that they did. A `sign` of −1 takes them out again."""
        self.users += sign
        self.visits += sign * visits
        self.hits += sign * hits
        self.visits_squared += sign * visits * visits
        self.hits_squared += sign * hits * hits
        self.products += sign * visits * hits

    def plus(self, other: "ArmSums", sign: int = 1) -> "ArmSums":
        return ArmSums(*(a + sign * b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def rate(self) -> float | None:
        return self.hits / self.visits if self.visits else None

    @property
    def is_dominated(self) -> bool:
        """Whether a few users make most of the visits."""
        return _effective_users(self.visits, self.visits_squared) < _LEAST_USERS

    @property
    def is_enough(self) -> bool:
        """Whether the arm has enough effective users for its variance to be trusted."""
        with_hits = _effective_users(self.hits, self.hits_squared)
        return with_hits >= _LEAST_USERS and not self.is_dominated

    @property
    def variance(self) -> float:
        """The rate's variance. The residuals, hits − rate × visits, are scaled to stay integers."""
        hits, visits = self.hits, self.visits
        residuals = (
            visits**2 * self.hits_squared
            - 2 * hits * visits * self.products
            + hits**2 * self.visits_squared
        )
        return residuals * self.users / ((self.users - 1) * visits**4)


def _effective_users(total: int, squares: int) -> float:
    """The effective sample size: how many equal users would tell as much (Kish, 1965)."""
    return total**2 / squares if total else 0.0


def lift(control: ArmSums, arm: ArmSums, comparisons: int = 1) -> tuple[float, float] | None:
    """An interval for the arm's rate less the control's, or None while there is too little data.

    `comparisons` is the number of arms that are compared with the control. The chance that any of
    their intervals ever misses the true difference is at most `ERROR_RATE`.
    """
    if not (control.is_enough and arm.is_enough):
        return None
    error, users = ERROR_RATE / comparisons, control.users + arm.users
    odds = -2 * math.log(error)
    spread = users * (odds + math.log(odds + 1)) / TIGHTEST_AT_USERS
    deviations = math.sqrt((spread + 1) / spread * (math.log(spread + 1) + odds))
    margin = deviations * math.sqrt(control.variance + arm.variance)
    difference = arm.hits / arm.visits - control.hits / control.visits
    return difference - margin, difference + margin


def is_split_uneven(users: Sequence[int], shares: Sequence[float]) -> bool:
    """Whether the arms' users depart from their shares, by odds of 1,000 to 1.

    This is Lindon and Malek's sequential test (2022): the Bayes factor of a Dirichlet prior around
    the shares. A true split passes it with a chance of 999 in 1,000, however often it is run.

    >>> is_split_uneven([5000, 5100], [0.5, 0.5]), is_split_uneven([5000, 5600], [0.5, 0.5])
    (False, True)
    """
    log_odds = math.lgamma(_EVEN_PRIOR_USERS) - math.lgamma(_EVEN_PRIOR_USERS + sum(users))
    for count, share in zip(users, shares, strict=True):
        prior = _EVEN_PRIOR_USERS * share
        log_odds += math.lgamma(prior + count) - math.lgamma(prior) - count * math.log(share)
    return log_odds > math.log(_UNEVEN_ODDS)
