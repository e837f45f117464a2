"""The interface of inner product estimators, with the checks and row bookkeeping they share."""

import math
import operator
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from online_submod.errors import InputError
from online_submod.inputs.vectors import as_numbers, check_dimension
from online_submod.kernels.arrays import Floats, Mask, grown, roomier
from online_submod.kernels.products import squared_norm


class IPE(ABC):
    """Dynamic inner product estimation (Liu et al., Definition 7.1).

    `query(q)` returns the inner product of `q` with every stored vector, each within
    `eps * |q|`, with probability `1 - delta`, even when `q` depends on earlier answers.
    `method` names the estimator: "quantized" or "hadamard".

    >>> ipe = IPE([[3.0, 4.0], [1.0, 0.0]], eps=0.05)
    >>> ipe.update(1, [0.0, -2.0])
    >>> ipe.query([0.0, 1.0]).round(1).tolist()
    [4.0, -2.0]
    """

    methods: ClassVar[dict[str, type[Any]]] = {}

    def __init_subclass__(cls, method: str) -> None:
        IPE.methods[method] = cls

    def __new__(
        cls,
        vectors: ArrayLike | None = None,
        eps: float | None = None,
        delta: float | None = None,
        method: str | None = "quantized",
        *args: Any,
        **options: Any,
    ) -> Self:
        """Make `IPE(..., method=name)` construct the subclass that is registered as `name`."""
        method = "quantized" if method is None else method
        if cls is IPE and method not in IPE.methods:
            known = " or ".join(sorted(IPE.methods))
            raise InputError("unsupported", f"method is {method!r}; use {known}")
        return super().__new__(IPE.methods[method] if cls is IPE else cls)

    def __init__(
        self,
        vectors: ArrayLike,
        eps: float | None = 0.1,
        delta: float | None = 0.01,
        method: str | None = "quantized",
        seed: int | None = None,
    ) -> None:
        eps, delta = 0.1 if eps is None else eps, 0.01 if delta is None else delta
        matrix = _floats(vectors, "vectors", 2)
        check_dimension("each vector", matrix.shape[1], None)
        if not np.isfinite(matrix).all():
            raise InputError("invalid_vector", "vectors hold NaN or infinity")
        if not eps > 0:
            raise InputError("out_of_range", f"eps is {eps}; it must be above 0")
        if not 0 < delta < 1:
            raise InputError("out_of_range", f"delta is {delta}; it must be between 0 and 1")
        self.dimension: int = matrix.shape[1]
        self.eps, self.delta = eps, delta
        self.rows = len(matrix)
        self._live: Mask = np.ones(self.rows, np.bool_)
        self._build(matrix, seed)

    def __len__(self) -> int:
        return int(np.count_nonzero(self._live))

    def insert(self, z: ArrayLike) -> int:
        """Store `z` in a deleted row, or in a new one. Returns the row."""
        vector = self._checked(z, "the vector")
        row = int(np.argmin(self._live)) if len(self) < self.rows else self.rows
        self.extend(row + 1)
        self.update(row, vector)
        return row

    def update(self, row: int, z: ArrayLike) -> None:
        """Replace the vector in `row`. If the row was deleted, it becomes live again."""
        self._store(self._checked_row(row), self._checked(z, "the vector"))
        self._live[row] = True

    def delete(self, row: int) -> None:
        self._live[self._checked_row(row)] = False

    def extend(self, rows: int) -> None:
        """Add empty rows until there are `rows`."""
        if rows > len(self._live):
            capacity = max(rows, roomier(len(self._live)))
            self._grow(capacity)
            self._live = grown(self._live, capacity)
        self.rows = max(self.rows, rows)

    def query(self, q: ArrayLike) -> Floats:
        """Return an estimate for each row, with NaN for deleted rows."""
        query = self._checked(q, "the query").astype(np.float64)
        norm = math.sqrt(squared_norm(query))
        estimates = self._estimate(query / norm) * norm if norm else np.zeros(self.rows)
        estimates[~self._live[: self.rows]] = np.nan
        return estimates

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The memory that the estimator holds."""

    @abstractmethod
    def _build(self, vectors: NDArray[Any], seed: int | None) -> None:
        """Allocate exactly `len(vectors)` rows and fill them."""

    @abstractmethod
    def _grow(self, capacity: int) -> None: ...

    @abstractmethod
    def _store(self, row: int, vector: NDArray[Any]) -> None: ...

    @abstractmethod
    def _estimate(self, unit: Floats) -> Floats:
        """Estimate the products of a unit query with the first `self.rows` rows."""

    def _checked_row(self, row: int) -> int:
        if not 0 <= operator.index(row) < self.rows:
            raise InputError("out_of_range", f"row {row} is not among the {self.rows} rows")
        return int(row)

    def _checked(self, values: ArrayLike, name: str) -> NDArray[Any]:
        vector = _floats(values, name, 1)
        check_dimension(name, len(vector), self.dimension)
        if not squared_norm(vector) < math.inf:
            raise InputError("invalid_vector", f"{name} holds NaN or infinity")
        return vector


def _floats(values: ArrayLike, name: str, ndim: int) -> NDArray[Any]:
    """Keep a float32 array as it is, and convert anything else to float64."""
    single = isinstance(values, np.ndarray) and values.dtype == np.float32
    return as_numbers(values, name, ndim, np.float32 if single else np.float64)
