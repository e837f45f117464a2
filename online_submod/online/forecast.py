"""Forecasts how much each item or topic will be wanted, and tunes its own forgetting.

Each key has a trending rate at every half-life. The forecast is the blend of those rates that
has best predicted the jobs that came next, by least squares over all keys together. A weight
may be negative, which lets the blend see an item rise or fade before its average shows it.
"""

from typing import NamedTuple

import numpy as np

from online_submod.kernels.arrays import Floats, Ints
from online_submod.kernels.jit import brief_kernel, kernel
from online_submod.online.evidence import HALF_LIVES, Evidence

WIDTH = len(HALF_LIVES)
"""The forecast keeps its decayed counts in this many leading columns of the evidence."""

_MEMORY = 5000  # The half-life, in jobs, of the fit itself.
_RIDGE = 1e-3
_EARLY_RIDGE = 5.0  # Over the number of jobs: the first few cannot swing the blend.
_FLOOR = 0.02  # Of the mean rate: what has been wanted stays ahead of what never was.


class Fit(NamedTuple):
    """A forecast's state. Matrices are flat."""

    jobs: int
    products: list[float]
    covariance: list[float]
    correlation: list[float]


class Forecast:
    """Learns from blocks of jobs. Each block tests the rates as they stood before it."""

    def __init__(self, evidence: Evidence, fit: Fit | None = None) -> None:
        fit = fit or Fit(0, [0.0] * WIDTH**2, [0.0] * WIDTH**2, [0.0] * WIDTH)
        self._evidence = evidence
        self.jobs = fit.jobs
        # Σ c·cᵀ over the counts c of all keys, so that keys which a block does not name, and
        # which are therefore errors of the forecast, enter the fit without being visited.
        self._products = np.reshape(fit.products, (WIDTH, WIDTH))
        self._covariance = np.reshape(fit.covariance, (WIDTH, WIDTH))
        self._correlation = np.reshape(fit.correlation, WIDTH)

    @property
    def fit(self) -> Fit:
        parts = (self._products, self._covariance, self._correlation)
        return Fit(self.jobs, *(part.ravel().tolist() for part in parts))

    def learn(self, entries: Ints, weights: Floats, sizes: Ints) -> None:
        """Take in the next jobs, given end to end as places of the evidence and their weights."""
        evidence, sums = self._evidence, (self._products, self._covariance, self._correlation)
        fit_block(evidence.values, evidence.stamps, (entries, weights, sizes), self.jobs, sums)
        self.jobs += len(sizes)
        evidence.touch(entries.tolist())

    def blend(self) -> Floats:
        """The weight of each half-life's rate, drawn towards equal weights."""
        scale = np.trace(self._covariance) / WIDTH
        if scale < 1e-100:
            return np.full(WIDTH, 1 / WIDTH)
        ridge = scale * (_RIDGE + _EARLY_RIDGE / self.jobs)
        system = self._covariance + ridge * np.eye(WIDTH)
        return np.linalg.solve(system, self._correlation + ridge / WIDTH).astype(np.float64)

    def rates(self) -> Floats:
        """By place: what the next job is expected to give for that key alone."""
        evidence, per_job = self._evidence, _per_job(self.jobs)
        weights, floors = self.blend() * per_job, per_job * (_FLOOR / WIDTH)
        return blended_rates(evidence.values, self.jobs - evidence.stamps, weights, floors)


@kernel
def _per_job(jobs: int) -> Floats:
    """Turns a decayed count into a rate."""
    rate: Floats = (1 - np.exp2(-1 / HALF_LIVES)) / (1 - np.exp2(-max(jobs, 1) / HALF_LIVES))
    return rate


@brief_kernel
def fit_block(
    values: Floats,
    stamps: Ints,
    block: tuple[Ints, Floats, Ints],
    jobs: int,
    sums: tuple[Floats, Floats, Floats],
) -> None:
    """Test the counts on a block that follows `jobs` jobs, then add it to them.

    Places are summed in their order of appearance, so that the layout changes no bit.
    """
    (entries, weights, sizes), (products, covariance, correlation) = block, sums
    count, per_job, kept = len(sizes), _per_job(jobs), 0.5 ** (len(sizes) / _MEMORY)
    left = np.exp2(-count / HALF_LIVES)
    for i in range(WIDTH):
        correlation[i] *= kept
        for j in range(WIDTH):
            covariance[i, j] *= kept
            covariance[i, j] += count * products[i, j] * (per_job[i] * per_job[j])
            products[i, j] *= left[i] * left[j]
    number_of, distinct = {-1: 0}, np.empty(len(entries), np.int64)
    wanted, added = np.zeros(len(entries)), np.zeros((len(entries), WIDTH))
    entry = 0
    for job, size in enumerate(sizes):
        fading = np.exp2((job + 1 - count) / HALF_LIVES)
        for _ in range(size):
            number = number_of.setdefault(entries[entry], len(number_of) - 1)
            distinct[number] = entries[entry]
            wanted[number] += weights[entry]
            for i in range(WIDTH):
                added[number, i] += weights[entry] * fading[i]
            entry += 1
    aged = np.empty(WIDTH)
    for number, place in enumerate(distinct[: len(number_of) - 1]):
        for i in range(WIDTH):
            before = values[place, i] * np.exp2((stamps[place] - jobs) / HALF_LIVES[i])
            correlation[i] += wanted[number] * before * per_job[i]
            aged[i] = before * left[i]
            values[place, i] = aged[i] + added[number, i]
        for i in range(WIDTH):
            for j in range(WIDTH):
                products[i, j] += values[place, i] * values[place, j] - aged[i] * aged[j]
        stamps[place] = jobs + count


@kernel
def blended_rates(values: Floats, ages: Ints, weights: Floats, floors: Floats) -> Floats:
    """The greater of two weighted sums of each row's aged counts, and at most 1."""
    rates = np.empty(len(ages))
    for place, age in enumerate(ages):
        left = np.exp2(-age / HALF_LIVES[-1])
        rate = floor = 0.0
        for column in range(WIDTH - 1, -1, -1):
            count = values[place, column] * left
            rate += count * weights[column]
            floor += count * floors[column]
            left = left**4 if left > 1e-30 else 0.0  # Each half-life is a quarter of the next.
        rates[place] = min(max(rate, floor), 1.0)
    return rates
