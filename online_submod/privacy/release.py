"""Reward and regret of a window that has ended, with noise."""

import math
from typing import NamedTuple

from online_submod.online.regret import GREEDY_RATIO
from online_submod.online.rules import Rules
from online_submod.privacy.accountant import FORGOTTEN
from online_submod.privacy.draw import draw
from online_submod.privacy.jobs import ALLOWANCE, JobColumns
from online_submod.privacy.ledger import Ledger
from online_submod.privacy.randomness import Randomness
from online_submod.privacy.samplers import discrete_gaussian
from online_submod.privacy.zcdp import variance_for
from online_submod.store.table import Table

# Nothing is released unless the total weight is over this many deviations of the noise.
_DEVIATIONS = 5


class Release(NamedTuple):
    """Noisy means per job, for the window that ended at `time`. Clicks give only a `reward`."""

    time: float
    reward: float
    hindsight: float | None = None
    regret: float | None = None


def release(
    items: Table,
    rules: Rules,
    jobs: JobColumns,
    end: float,
    ledger: Ledger,
    randomness: Randomness,
) -> Release | None:
    """The window's mean reward and hindsight, for all of the ledger's ρ; None for too few users.

    One user can change exact greedy's value by more than that user's weight. So half of the ρ draws
    the hindsight schedule privately. Given that schedule, its value is a plain sum over jobs like
    the other figures, and the second half pays for noise on those sums.
    """
    clicks = jobs.penalties >= 0  # Clicks alone say nothing of lists that were not shown.
    whole_jobs = ~clicks & (jobs.epochs != FORGOTTEN)
    # No fixed list can follow these jobs' terms, so hindsight counts their real reward.
    own = whole_jobs & (jobs.own_terms != 0)
    half, stream = ledger.max_rho / 2, randomness.derive(b"hindsight")
    best = draw(items, rules, [(jobs, whole_jobs & ~own)], half, ledger, stream)
    exact = [
        int(jobs.weights[whole_jobs].sum()),
        int(jobs.rewards[whole_jobs].sum()),
        best.value + int(jobs.rewards[own].sum()),
        int(jobs.weights[clicks].sum()),
        int(jobs.rewards[clicks].sum()),
    ]
    # A job adds to the first three sums or to the last two, so five cost no more than three.
    variance = variance_for(half, 3, ALLOWANCE)
    ledger.charge_rho(3 * ALLOWANCE**2 / (2 * variance))
    weight, reward, value, click_weight, click_reward = noisy(exact, variance, randomness)
    if max(weight, click_weight) <= _DEVIATIONS * math.isqrt(variance):
        return None
    if click_weight > weight:
        return Release(end, _mean(click_reward, click_weight))
    mean, hindsight = _mean(reward, weight), _mean(value, weight)
    return Release(end, mean, hindsight, GREEDY_RATIO * hindsight - mean)


def noisy(sums: list[int], variance: int, randomness: Randomness) -> list[int]:
    """Add Gaussian noise that is keyed by the sums, so different sums never get the same noise."""
    stream = randomness.derive(b"sums", *(b"%d" % number for number in [variance, *sums]))
    return [total + discrete_gaussian(variance, stream) for total in sums]


def _mean(total: int, weight: int) -> float:
    return min(max(total / weight, 0.0), 1.0)
