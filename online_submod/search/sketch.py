"""Quadratic form search on the Hadamard IPE (Liu et al., Algorithms 6 and 7)."""

import zlib

import numpy as np

from online_submod.greedy.run import Run
from online_submod.inputs import checks
from online_submod.ipe.hadamard import HadamardIPE
from online_submod.ipe.hadamard_sizes import stack_bytes
from online_submod.kernels.arrays import Floats, Ints, grown, roomier
from online_submod.objectives.base import QuadraticObjective
from online_submod.search.indexed import Form, IndexedSearch, check_index_fits
from online_submod.store.table import Table

_BLOCKS = 2
_SEED_GRID = 4096


class SketchSearch(IndexedSearch):
    """Estimates every form, then takes the exact best of the `shortlist` highest estimates.

    At each step, with probability 1 − `delta`, every estimate of vᵀh(S)v is within `eps` times
    the Frobenius norm of the residual of h(S). The paper's own algorithm is `shortlist=1`.
    """

    def __init__(
        self,
        items: Table,
        eps: float = 0.25,
        delta: float = 0.01,
        shortlist: int = 16,
        seed: int = 0,
    ) -> None:
        super().__init__(items)
        self.eps = checks.number("eps", eps, 1e-4, 1)
        self._shortlist = max(1, checks.count("shortlist", shortlist))
        self._seed = checks.count("seed", seed)
        # `check_size` has refused what does not fit, and nothing may fail once a change has begun.
        empty = np.empty((0, items.dimension or 1))
        self._ipe = HadamardIPE(empty, eps, delta, seed=seed, blocks=_BLOCKS, max_bytes=1 << 61)
        self._checksums: Ints = np.zeros(0, np.int64)
        self.update_many(np.flatnonzero(items.has_vector))

    @classmethod
    def index_bytes(cls, dimension: int, count: int) -> int:
        return stack_bytes(count, dimension, _BLOCKS)

    @classmethod
    def check_size(cls, dimension: int, count: int) -> None:
        check_index_fits("hadamard", dimension, count, cls.index_bytes(dimension, count))

    def delete(self, row: int) -> None:
        self._ipe.delete(row)

    def _store(self, rows: Ints) -> None:
        items = self.items
        self._ipe.extend(items.rows)
        self._ipe.update_many(rows, items.units(rows))
        if items.rows > len(self._checksums):
            self._checksums = grown(self._checksums, roomier(items.rows))
        self._checksums[rows] = [zlib.crc32(vector) for vector in items.vectors[rows]]

    def _examine(
        self, run: Run, objective: QuadraticObjective, rows: Ints, form: Form
    ) -> tuple[Ints, Floats]:
        forms = form.shift + self._ipe.query_forms(
            form.residual, rows, self._generator_for(rows, form)
        )
        if len(rows) > self._shortlist:
            estimates = run.priorities(rows, objective.link(rows, forms))
            rows = rows[estimates >= np.partition(estimates, -self._shortlist)[-self._shortlist]]
        return rows, run.priorities(rows)

    def _generator_for(self, rows: Ints, form: Form) -> np.random.Generator:
        """Seed a generator from the query, so that a replayed log draws the same coordinates.

        A different query gets different ones. The checksums are summed so that the order of rows
        does not matter, and the matrix is rounded to a grid so that its last bits do not.
        """
        scale = float(np.abs(form.residual).max()) or 1.0
        grid = np.rint(form.residual / scale * _SEED_GRID).astype("<i2").tobytes()
        return np.random.default_rng([self._seed, self._checksums[rows].sum(), zlib.crc32(grid)])
