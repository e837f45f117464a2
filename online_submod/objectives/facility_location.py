"""Facility location: how well the picks stand in for the items that were not picked."""

from collections.abc import Sequence

import numpy as np

from online_submod.errors import InputError
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.kernels.jit import summing_kernel
from online_submod.objectives.weighted import WeightedObjective
from online_submod.relevance.values import Relevance
from online_submod.session import Pick, SessionTerms, with_vectors
from online_submod.store.table import Table

MAX_WORK = 1 << 36
"""The limit on n²·(d + 8), the multiplications and comparisons in one pass over all pairs."""

_GRID = 2.0**26
_BLOCK_ROWS = 256
_BLOCK_CLIENTS = 1024


class FacilityLocation(WeightedObjective):
    """f(S) = Σⱼ wⱼ·max(0, maxᵢ cos(i, j)), for picks i and eligible items j, the clients.

    Cosines are computed a block at a time and dropped, so memory is linear in the number of
    items. Time is quadratic, and a select past `MAX_WORK` is refused.

    >>> from online_submod import select
    >>> vectors = [[1, 0.2], [1, 0], [1, -0.2], [0, 1]]
    >>> select(vectors, k=2, objective="facility_location").ids
    [0, 3]
    """

    def __init__(
        self, items: Table, relevance: Relevance, terms: SessionTerms, earlier: Sequence[Pick] = ()
    ) -> None:
        super().__init__(items, relevance, terms)
        self._earlier = with_vectors(earlier)

    def restrict(self, eligible: Mask) -> None:
        rows = self.items.by_arrival(np.flatnonzero(eligible))
        dimension = self.items.vectors.shape[1]
        most = int((MAX_WORK / (dimension + 8)) ** 0.5)
        if len(rows) > most:
            raise InputError(
                "too_large",
                f"facility_location compares all pairs of eligible items, and takes {most:,} in "
                f"{dimension:,} dimensions, not {len(rows):,}; narrow them with candidates",
            )
        self._clients = _on_grid(self.items.units(rows))
        self._weights = np.exp(self.log_weights(rows))
        self._served = np.zeros(len(rows))
        for pick in self._earlier:
            self._serve(pick.unit())

    def marginal_gains(self, rows: Ints) -> Floats:
        gains = np.zeros(len(rows))
        for first in range(0, len(rows), _BLOCK_ROWS):
            block = slice(first, first + _BLOCK_ROWS)
            units = _on_grid(self.items.units(rows[block]))
            for start in range(0, len(self._clients), _BLOCK_CLIENTS):
                part = slice(start, start + _BLOCK_CLIENTS)
                cosines = units @ self._clients[part].T
                gains[block] += improvements(cosines, self._served[part], self._weights[part])
        return gains

    def add(self, row: int) -> float:
        gain = self.marginal_gains(np.array([row])).item()
        self._serve(self.items.units([row])[0])
        return gain

    def _serve(self, unit: Floats) -> None:
        np.maximum(self._served, self._clients @ _on_grid(unit), out=self._served)


def _on_grid(units: Floats) -> Floats:
    """Round to multiples of 2⁻²⁶, whose products add up exactly while the sum is below 2.

    BLAS then returns the same bits however it blocks the product, so equal items tie.
    """
    return np.rint(units * _GRID) / _GRID


@summing_kernel
def improvements(cosines: Floats, served: Floats, weights: Floats) -> Floats:
    """Return, for each row of `cosines`, the weighted sum of its excess over `served`."""
    result = np.empty(len(cosines))
    for i in range(len(cosines)):
        total = 0.0
        for j in range(len(served)):
            total += weights[j] * max(cosines[i, j] - served[j], 0.0)
        result[i] = total
    return result
