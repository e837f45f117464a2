"""What the paper's two indexed searches share: an index of directions, queried with h(S)."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from online_submod.errors import InputError
from online_submod.greedy.run import Run
from online_submod.ipe.hadamard_sizes import check_fits
from online_submod.ipe.hadamard_transform import padded
from online_submod.kernels.arrays import Floats, Ints
from online_submod.objectives.base import Objective, QuadraticObjective
from online_submod.search.base import Search

# Fixed, not a share of the machine's memory: every replica must refuse the same event.
MAX_BYTES = 1 << 30
# Per entry of the padded d × d matrix, for h(S), its transform and their copies.
_QUERY_BYTES_PER_ENTRY = 64
_CHUNK = 4096


class Form(NamedTuple):
    """h(S) as shift·I + residual, so that vᵀh(S)v = shift + vᵀ·residual·v for a unit v.

    An index's error is proportional to the Frobenius norm of its query. For the log-determinant,
    that norm is about √d for h(S), but at most √|S| for the residual.
    """

    shift: float
    residual: Floats

    @classmethod
    def of(cls, matrix: Floats) -> "Form":
        residual = np.diag(matrix) if matrix.ndim == 1 else matrix.copy()
        shift = float(residual.diagonal().mean())
        residual[np.diag_indices_from(residual)] -= shift
        return cls(shift, residual)


class IndexedSearch(Search):
    """Algorithms 7 and 9: at each step the index names a few rows, and the best of them is taken.

    The index holds the items' unit vectors. Weights and lengths differ from one request to the
    next, so the objective's link applies them afterwards.
    """

    @classmethod
    def check_objective(cls, objective: type[Objective]) -> None:
        if not (issubclass(objective, QuadraticObjective) and objective.needs_vectors):
            raise InputError(
                "unsupported",
                "the hadamard and lsh indexes find the largest quadratic form of the items' "
                "vectors, and this objective's gain is not one; use the logdet objective, or the "
                "certified or batch index",
            )

    def proposals(self, run: Run) -> Iterator[int]:
        objective = run.objective
        assert isinstance(objective, QuadraticObjective)
        examined = np.zeros(len(run.open), np.bool_)

        def best_of(rows: Ints) -> int:
            rows, priorities = self._examine(run, objective, rows, Form.of(objective.matrix()))
            examined[rows] = True
            run.shortlist = int(np.count_nonzero(examined))
            return run.best(rows, priorities)

        return run.each_best(best_of)

    def update(self, row: int) -> None:
        self.update_many(np.array([row]))

    def update_many(self, rows: Ints) -> None:
        for first in range(0, len(rows), _CHUNK):
            self._store(rows[first : first + _CHUNK])

    @abstractmethod
    def _store(self, rows: Ints) -> None:
        """Insert or replace the rows' unit vectors."""

    @abstractmethod
    def _examine(
        self, run: Run, objective: QuadraticObjective, rows: Ints, form: Form
    ) -> tuple[Ints, Floats]:
        """Return a non-empty subset of the feasible `rows`, and their exact priorities."""


def check_index_fits(name: str, dimension: int, count: int, index_bytes: int) -> None:
    check_fits(
        f"the {name} index of {count:,} × {dimension:,} numbers",
        index_bytes + _QUERY_BYTES_PER_ENTRY * padded(dimension) ** 2,
        MAX_BYTES,
        "use the certified or batch index, or fewer items or dimensions",
    )
