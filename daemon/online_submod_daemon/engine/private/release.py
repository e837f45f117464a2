"""Reward and regret of a window that has ended, with noise."""

import math

from online_submod.catalog.table import Table
from online_submod.privacy.randomness import Randomness
from online_submod.privacy.samplers import discrete_gaussian
from online_submod.privacy.zcdp import variance_for
from online_submod_daemon.engine.private.draw import draw
from online_submod_daemon.engine.private.jobs import ALLOWANCE, JobColumns
from online_submod_daemon.engine.schedule.scheduler import CurvePoint
from online_submod_daemon.engine.state.settings import Settings

_DEVIATIONS = 5  # A mean over a total below this many deviations of the noise would be noise.


def release(
    items: Table,
    settings: Settings,
    jobs: JobColumns,
    end: float,
    rho: float,
    randomness: Randomness,
) -> CurvePoint | None:
    """The window's mean reward and hindsight, at a cost of `rho`; None if it had too few users.

    One user can swing exact greedy's value by more than their weight. So half of `rho` draws the
    hindsight schedule privately, after which its value is a plain sum like the others.
    """
    told = jobs.rents < 0  # Clicks alone say nothing of lists that were not shown.
    own = told & (jobs.own_terms != 0)  # No fixed list can follow these, so they keep their reward.
    best = draw(items, settings, [(jobs, told & ~own)], rho / 2, randomness.derive(b"hindsight"))
    exact = [
        int(jobs.weights[told].sum()),
        int(jobs.rewards[told].sum()),
        best.value + int(jobs.rewards[own].sum()),
        int(jobs.weights[~told].sum()),
        int(jobs.rewards[~told].sum()),
    ]
    # A job adds to the first three sums or to the last two, so five cost no more than three.
    variance = variance_for(rho / 2, 3, ALLOWANCE)
    weight, reward, value, click_weight, click_reward = noisy(exact, variance, randomness)
    if max(weight, click_weight) <= _DEVIATIONS * math.isqrt(variance):
        return None
    if click_weight > weight:
        return CurvePoint(end, None, _mean(click_reward, click_weight), None, None)
    mean, hindsight = _mean(reward, weight), _mean(value, weight)
    return CurvePoint(end, None, mean, hindsight, (1 - 1 / math.e) * hindsight - mean)


def noisy(sums: list[int], variance: int, randomness: Randomness) -> list[int]:
    coins = randomness.derive(b"sums", *(b"%d" % number for number in [variance, *sums]))
    return [total + discrete_gaussian(variance, coins) for total in sums]


def _mean(total: int, weight: int) -> float:
    return min(max(total / weight, 0.0), 1.0)
