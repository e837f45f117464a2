"""The paper's general objective (Definition 3.2): the gain of item i is uᵢᵀh(S)uᵢ, for any h."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from online_submod.errors import InputError
from online_submod.inputs.vectors import as_numbers
from online_submod.kernels.arrays import Floats, Ints
from online_submod.kernels.jit import summing_kernel
from online_submod.objectives.base import QuadraticObjective
from online_submod.relevance.values import KnownRelevance
from online_submod.session import SessionTerms
from online_submod.store.table import Table

MatrixFunction = Callable[[list[int]], ArrayLike]

_NO_TERMS = SessionTerms("general", None, diversity=1.0, topics=None, mean=0.0, deviation=0.0)


class GeneralObjective(QuadraticObjective):
    """Splits u into a unit vector, which searches index, and |u|², which `link` applies."""

    submodular = False

    def __init__(
        self, items: Table, units: Floats, squares: Floats, h: MatrixFunction, start: Sequence[int]
    ) -> None:
        super().__init__(items, KnownRelevance(np.arange(items.rows), items.scores), _NO_TERMS)
        self._units, self._squares, self._h = units, squares, h
        self._picked = list(start)
        self._matrix: Floats | None = None

    def marginal_gains(self, rows: Ints) -> Floats:
        return self.link(rows, quadratic_forms(self._units, rows, self.matrix()))

    def add(self, row: int) -> float:
        gain = self.marginal_gains(np.array([row])).item()
        self._picked.append(row)
        self._matrix = None
        return gain

    def vectors(self, rows: Ints) -> Floats:
        return self._units[rows]

    def matrix(self) -> Floats:
        if self._matrix is None:
            self._matrix = _symmetric(self._h(self._picked.copy()), self._units.shape[1])
        return self._matrix

    def link(self, rows: Ints, forms: Floats) -> Floats:
        return self._squares[rows] * forms


class DiminishingObjective(GeneralObjective):
    """For an h whose gains never rise, so that the certified search may be lazy."""

    submodular = True


def _symmetric(given: Any, dimension: int) -> Floats:
    """Check h(S) and return its symmetric part, which is all that a quadratic form depends on."""
    matrix = as_numbers(given, "h(S)", 2, np.float64)
    if matrix.shape != (dimension, dimension):
        raise InputError(
            "dimension_mismatch", f"h(S) has shape {matrix.shape}; expected {(dimension,) * 2}"
        )
    if not np.abs(matrix).max() < 1e100:
        raise InputError("invalid_value", "h(S) holds NaN, infinity or a number beyond 1e100")
    symmetric: Floats = (matrix + matrix.T) / 2
    return symmetric


@summing_kernel
def quadratic_forms(vectors: Floats, rows: Ints, matrix: Floats) -> Floats:
    """Return u'Mu from the lower triangle of M, row by row so that equal vectors tie."""
    forms = np.empty(len(rows))
    for i, row in enumerate(rows):
        u, form = vectors[row], 0.0
        for j in range(len(u)):
            below = 0.0
            for c in range(j):
                below += matrix[j, c] * u[c]
            form += u[j] * (2 * below + matrix[j, j] * u[j])
        forms[i] = form
    return forms
