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
_EARLY_RIDGE = 5.0  # Divided by the number of jobs, so that the first few cannot swing the blend.
# A forecast is at least this share of the key's mean rate, so that a key that was ever wanted stays
# ahead of those that never were.
_FLOOR = 0.02


class Fit(NamedTuple):
    """A forecast's state, with its matrices flattened."""

    jobs: int
    products: list[float]
    covariance: list[float]
    correlation: list[float]


class Forecast:
    """Learns from blocks of jobs. Each block is a test of the rates as they stood before it."""

    def __init__(self, evidence: Evidence, fit: Fit | None = None) -> None:
        fit = fit or Fit(0, [0.0] * WIDTH**2, [0.0] * WIDTH**2, [0.0] * WIDTH)
        self._evidence = evidence
        self.jobs = fit.jobs
        # Σ c·cᵀ over the counts c of all keys. A key that a block does not name was forecast too
        # high, and this sum brings that error into the fit without a pass over all keys.
        self._products = np.reshape(fit.products, (WIDTH, WIDTH))
        self._covariance = np.reshape(fit.covariance, (WIDTH, WIDTH))
        self._correlation = np.reshape(fit.correlation, WIDTH)

    @property
    def fit(self) -> Fit:
        parts = (self._products, self._covariance, self._correlation)
        return Fit(self.jobs, *(part.ravel().tolist() for part in parts))

    def learn(self, entries: Ints, weights: Floats, sizes: Ints) -> None:
        """Learn from the next jobs.

        `entries` and `weights` hold the evidence indexes and weights of all their wants,
        concatenated, and `sizes` says how many belong to each job.
        """
        evidence, sums = self._evidence, (self._products, self._covariance, self._correlation)
        fit_block(evidence.values, evidence.stamps, (entries, weights, sizes), self.jobs, sums)
        self.jobs += len(sizes)
        evidence.touch(entries.tolist())

    def blend(self) -> Floats:
        """The weight of each half-life's rate, by ridge regression towards equal weights."""
        scale = np.trace(self._covariance) / WIDTH
        if scale < 1e-100:
            return np.full(WIDTH, 1 / WIDTH)
        ridge = scale * (_RIDGE + _EARLY_RIDGE / self.jobs)
        system = self._covariance + ridge * np.eye(WIDTH)
        return np.linalg.solve(system, self._correlation + ridge / WIDTH).astype(np.float64)

    def rates(self) -> Floats:
        """By evidence index: the reward that the next job is expected to give that key alone."""
        evidence, per_job = self._evidence, _per_job(self.jobs)
        weights, floors = self.blend() * per_job, per_job * (_FLOOR / WIDTH)
        return blended_rates(evidence.values, self.jobs - evidence.stamps, weights, floors)


@kernel
def _per_job(jobs: int) -> Floats:
    """For each half-life, the factor that turns a decayed count into a rate per job."""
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
    """Update the fit with a block that follows `jobs` jobs, then add the block to the counts.

    Keys are summed in their order of appearance, so that their indexes change no bit of the result.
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
    for number, index in enumerate(distinct[: len(number_of) - 1]):
        for i in range(WIDTH):
            before = values[index, i] * np.exp2((stamps[index] - jobs) / HALF_LIVES[i])
            correlation[i] += wanted[number] * before * per_job[i]
            aged[i] = before * left[i]
            values[index, i] = aged[i] + added[number, i]
        for i in range(WIDTH):
            for j in range(WIDTH):
                products[i, j] += values[index, i] * values[index, j] - aged[i] * aged[j]
        stamps[index] = jobs + count


@kernel
def blended_rates(values: Floats, ages: Ints, weights: Floats, floors: Floats) -> Floats:
    """For each key, the greater of two weighted sums of its decayed counts, and at most 1."""
    rates = np.empty(len(ages))
    for index, age in enumerate(ages):
        left = np.exp2(-age / HALF_LIVES[-1])
        rate = floor = 0.0
        for column in range(WIDTH - 1, -1, -1):
            count = values[index, column] * left
            rate += count * weights[column]
            floor += count * floors[column]
            left = left**4 if left > 1e-30 else 0.0  # Each half-life is a quarter of the next.
        rates[index] = min(max(rate, floor), 1.0)
    return rates
