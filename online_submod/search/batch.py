"""Exact greedy by blocked matrix products (Liu et al., Algorithm 4)."""

from collections.abc import Iterator

import numpy as np

from online_submod.greedy.run import Run
from online_submod.kernels.arrays import Floats, Ints
from online_submod.objectives.base import QuadraticObjective
from online_submod.search.base import Search

_BLOCK_NUMBERS = 1 << 17


class BatchSearch(Search):
    """Computes u'h(S)u for every feasible item at every step, a block of items at a time.

    Only the diagonal of the paper's U'hU is computed. An objective that is no quadratic form
    gives its gains directly.
    """

    def proposals(self, run: Run) -> Iterator[int]:
        def best_of(rows: Ints) -> int:
            if isinstance(run.objective, QuadraticObjective):
                rows = self._leaders(run, run.objective, rows)
            return run.best(rows)

        return run.each_best(best_of)

    def forms(self, vectors: Floats, matrix: Floats) -> Floats:
        transformed = vectors @ matrix if matrix.ndim == 2 else vectors * matrix
        forms: Floats = np.einsum("ij,ij->i", transformed, vectors)
        return forms

    def _leaders(self, run: Run, objective: QuadraticObjective, rows: Ints) -> Ints:
        """Return the rows within rounding error of the best. Exact gains then decide among them."""
        matrix = objective.matrix()
        rounding = 1e-12 * max(1.0, float(np.abs(matrix).max(initial=0)))
        forms, errors = np.empty(len(rows)), np.empty(len(rows))
        step = _BLOCK_NUMBERS // max(len(matrix), 1) + 1
        for start in range(0, len(rows), step):
            block = slice(start, start + step)
            vectors = objective.vectors(rows[block])
            forms[block] = self.forms(vectors, matrix)
            errors[block] = rounding * np.einsum("ij,ij->i", vectors, vectors)
        least = run.priorities(rows, objective.link(rows, forms - errors))
        most = run.priorities(rows, objective.link(rows, forms + errors))
        return rows[most >= float(least.max())]
