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

_DEVIATIONS = 5  # A mean over a total below this many deviations of the noise would be noise.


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

    One user can swing exact greedy's value by more than their weight. So half of that ρ draws the
    hindsight schedule privately, after which its value is a plain sum like the others.
    """
    clicks = jobs.penalties >= 0  # Clicks alone say nothing of lists that were not shown.
    told = ~clicks & (jobs.epochs != FORGOTTEN)
    own = told & (jobs.own_terms != 0)  # No fixed list can follow these, so they keep their reward.
    half, coins = ledger.max_rho / 2, randomness.derive(b"hindsight")
    best = draw(items, rules, [(jobs, told & ~own)], half, ledger, coins)
    exact = [
        int(jobs.weights[told].sum()),
        int(jobs.rewards[told].sum()),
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
    coins = randomness.derive(b"sums", *(b"%d" % number for number in [variance, *sums]))
    return [total + discrete_gaussian(variance, coins) for total in sums]


def _mean(total: int, weight: int) -> float:
    return min(max(total / weight, 0.0), 1.0)
