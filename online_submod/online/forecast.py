"""Forecasts how much each item or topic will be wanted, and tunes its own forgetting.

Each key has a trending rate at every half-life. The forecast is the blend of those rates that
has best predicted the jobs that came next, by least squares over all keys together. A weight
may be negative, which lets the blend see an item rise or fade before its average shows it.
"""

from typing import NamedTuple

import numpy as np

from online_submod.kernels.arrays import Floats, Ints
from online_submod.kernels.jit import kernel
from online_submod.online.evidence import HALF_LIVES, Evidence, decay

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
        evidence, block = self._evidence, len(sizes)
        places, which = _in_order_of_appearance(entries)
        before = evidence.values[places, :WIDTH] * decay(self.jobs - evidence.stamps[places])
        wanted = np.bincount(which, weights, len(places))
        per_job, kept = self._per_job(), 0.5 ** (block / _MEMORY)
        self._covariance *= kept
        self._covariance += block * self._products * np.outer(per_job, per_job)
        self._correlation *= kept
        self._correlation += np.einsum("i,ij->j", wanted, before) * per_job

        left = decay(block)
        aged = before * left
        after = aged.copy()
        ages = np.repeat(np.arange(block)[::-1], sizes)
        np.add.at(after, which, weights[:, None] * decay(ages))
        self._products *= np.outer(left, left)
        self._products += np.einsum("ij,ik->jk", after, after) - np.einsum("ij,ik->jk", aged, aged)
        self.jobs += block
        evidence.values[places, :WIDTH], evidence.stamps[places] = after, self.jobs
        evidence.touch(places)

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
        evidence, per_job = self._evidence, self._per_job()
        weights, floors = self.blend() * per_job, per_job * (_FLOOR / WIDTH)
        return blended_rates(evidence.values, self.jobs - evidence.stamps, weights, floors)

    def _per_job(self) -> Floats:
        """Turns a decayed count into a rate."""
        return (1 - decay(1)) / (1 - decay(max(self.jobs, 1)))


def _in_order_of_appearance(entries: Ints) -> tuple[Ints, Ints]:
    """The distinct entries, and which of them each entry is. Sums then ignore the layout."""
    places, first, which = np.unique(entries, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return places[order], np.argsort(order)[which]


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
