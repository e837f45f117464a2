"""The paper's estimator (Algorithm 5): inner products from adaptive distance estimates."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from online_submod.errors import InputError
from online_submod.ipe import hadamard_sizes as sizes
from online_submod.ipe.base import IPE
from online_submod.ipe.hadamard_sampling import draw, outer_distances, vector_distances
from online_submod.ipe.hadamard_transform import HadamardTransform, padded
from online_submod.kernels.arrays import Floats, Floats32, Ints, grown

_NUMBERS_PER_CHUNK = 1 << 20


class HadamardIPE(IPE, method="hadamard"):
    """Stores randomised Hadamard transforms, and reads fresh coordinates of them for each query.

    With D the largest live norm, the asymmetric transform pads x/D to unit length, so that its
    squared distance from a unit query is 2 − 2·⟨x, q⟩/D. That distance is estimated in the manner
    of Cherapanamjeri and Nelson (2022). D is applied when a query is read, so an update that
    outgrows it costs nothing more.

    `blocks` sets the memory and `samples` the coordinates that a query draws. Both follow from
    `eps` and `delta` unless given. With `samples` given, `eps` reports the accuracy instead.

    >>> ipe = IPE([[3.0, 4.0], [1.0, 0.0]], eps=0.1, delta=0.01, method="hadamard", seed=0)
    >>> ipe.update(1, [0.0, -20.0])
    >>> ipe.query([0.0, 1.0]).round().tolist()
    [4.0, -20.0]
    >>> round(IPE(np.eye(64), method="hadamard", blocks=16, samples=10_000).eps, 2)
    0.32
    """

    def __init__(
        self,
        vectors: ArrayLike,
        eps: float = 0.1,
        delta: float = 0.01,
        method: str = "hadamard",
        seed: int | None = None,
        *,
        blocks: int | None = None,
        samples: int | None = None,
        max_bytes: int | None = None,
    ) -> None:
        self._given_blocks = _count("blocks", blocks)
        self._given_samples = _count("samples", samples)
        self._max_bytes = _count("max_bytes", max_bytes) or sizes.memory_limit()
        super().__init__(vectors, eps, delta, method, seed)

    @property
    def eps(self) -> float:
        if self._given_samples is None:
            return self._eps
        return self._largest_norm() * self._tail_bounds.error(
            self._given_samples, len(self), self.delta
        )

    @eps.setter
    def eps(self, value: float) -> None:
        self._eps = value

    @property
    def blocks(self) -> int:
        return self._transform.blocks

    @property
    def samples(self) -> int:
        """The number of coordinates that the next query will draw."""
        error = min(self._eps / self._largest_norm(), 2.0)
        return self._given_samples or self._tail_bounds.samples(error, len(self), self.delta)

    @property
    def nbytes(self) -> int:
        return sum(a.nbytes for a in (self._stacks, self._norms, self._moments, self._peaks))

    def insert(self, z: ArrayLike) -> int:
        self._checked_norms(self._checked(z, "the vector")[None])  # Refuse before a row is added.
        return super().insert(z)

    def update_many(self, rows: Ints, vectors: NDArray[Any]) -> None:
        """Update many rows at once. The rows must exist, and the vectors must have been checked."""
        step = max(1, _NUMBERS_PER_CHUNK // self._stacks.shape[1])
        for first in range(0, len(rows), step):
            self._write(rows[first : first + step], vectors[first : first + step])
        self._live[rows] = True

    def query_forms(self, matrix: Floats, rows: Ints, rng: np.random.Generator) -> Floats:
        """Estimate xᵀMx for `rows`, each within `eps`·|x|²·|M|_F, for a symmetric M.

        This is `query` on vec(xxᵀ) and vec(M), both scaled to unit length, with coordinates
        drawn by `rng`. The sample is sized from the measured moments of both transforms.
        """
        length = float(np.linalg.norm(matrix))
        if not length or not len(rows):
            return np.zeros(len(rows))
        target = self._transform.matrix(matrix / length).ravel()
        squares = np.square(target)
        # Minkowski's inequality bounds the difference's moments by those of its two terms.
        fourth = self._moments[rows].max() ** 0.25 + np.square(squares).mean(dtype=float) ** 0.25
        peak = self._peaks[rows].max() + math.sqrt(squares.max())
        tail_bounds = sizes.TailBounds(variance=fourth**4, peak=peak**2)
        samples = self._given_samples or tail_bounds.samples(self._eps, len(rows), self.delta)

        coordinates, shares = draw(len(target), samples, rng)
        width = self._transform.width
        left, column = np.divmod(coordinates, width)
        right = left - left % width + column
        distances = outer_distances(
            self._stacks, rows, left, right, shares.astype(np.float32), target[coordinates]
        )
        return length * self._norms[rows] ** 2 * (1 - distances / 2)

    def _build(self, vectors: NDArray[Any], seed: int | None) -> None:
        width = padded(self.dimension)
        blocks = self._given_blocks or sizes.default_blocks(width, self._eps, self.delta)
        self._check_fits(len(vectors), blocks)
        self._rng = np.random.default_rng(seed)
        self._transform = HadamardTransform(self.dimension, blocks, self._rng)
        self._tail_bounds = sizes.worst_tail_bounds(width, blocks)
        # A stack is the transform of a vector's direction, so no norm can overflow float32.
        self._stacks: Floats32 = np.zeros((len(vectors), blocks * width), np.float32)
        self._norms: Floats = np.zeros(len(vectors))
        # The mean fourth power and the peak of the transform of each direction's outer product.
        self._moments: Floats = np.zeros(len(vectors))
        self._peaks: Floats = np.zeros(len(vectors))
        self.update_many(np.arange(len(vectors)), vectors)

    def _grow(self, capacity: int) -> None:
        self._check_fits(capacity, self.blocks)
        self._stacks = grown(self._stacks, capacity)
        self._norms = grown(self._norms, capacity)
        self._moments = grown(self._moments, capacity)
        self._peaks = grown(self._peaks, capacity)

    def _store(self, row: int, vector: NDArray[Any]) -> None:
        self._write(np.array([row]), vector[None])

    def _write(self, rows: Ints, vectors: NDArray[Any]) -> None:
        norms = self._checked_norms(vectors)
        stacks = self._transform.vectors(vectors / np.where(norms > 0, norms, 1)[:, None])
        squares = np.square(stacks, dtype=float)
        per_block = np.square(squares).reshape(len(rows), self.blocks, -1).mean(axis=2)
        self._stacks[rows], self._norms[rows] = stacks, norms
        self._moments[rows], self._peaks[rows] = (per_block**2).mean(axis=1), squares.max(axis=1)

    def _estimate(self, unit: Floats) -> Floats:
        bound = self._largest_norm()
        scales = np.where(self._live[: self.rows], self._norms[: self.rows], 0) / bound
        coordinates, shares = draw(self._stacks.shape[1], self.samples, self._rng)
        target = self._transform.vectors(unit[None])[0, coordinates]
        distances = vector_distances(self._stacks, scales, coordinates, shares, target)
        # The query is zero on the padding coordinate, so that part of the distance is known.
        padding = 1 - scales**2
        return bound * (1 - (distances + padding) / 2)

    def _largest_norm(self) -> float:
        """Return the paper's D, the largest live norm. If that is 0, `eps` stands in for it."""
        return float(self._norms[self._live].max(initial=0)) or self._eps

    def _checked_norms(self, vectors: NDArray[Any]) -> Floats:
        with np.errstate(over="ignore"):
            norms: Floats = np.sqrt(np.square(vectors, dtype=float).sum(axis=1))
        finest = float(norms.max()) * sizes.FINEST_ACCURACY
        if finest == math.inf:
            raise InputError("invalid_vector", "a vector holds a number that is too large")
        if self._given_samples is None and self._eps < finest:
            raise InputError(
                "out_of_range",
                f"a vector of norm {norms.max():.3g} needs an eps of at least {finest:.3g}, not "
                f"{self._eps}; scale the vectors down, raise eps, or use method='quantized'",
            )
        return norms

    def _check_fits(self, rows: int, blocks: int) -> None:
        sizes.check_fits(
            f"a Hadamard IPE of {rows:,} × {self.dimension:,} numbers in {blocks:,} blocks",
            sizes.stack_bytes(max(rows, 1), self.dimension, blocks),
            self._max_bytes,
            "pass fewer `blocks` (queries then draw more samples for the same eps), "
            "raise `max_bytes`, or use method='quantized'",
        )


def _count(name: str, value: int | None) -> int | None:
    if value is not None and not (isinstance(value, int | np.integer) and 0 < value < 2**62):
        raise InputError("out_of_range", f"{name} is {value!r}; it must be a whole number above 0")
    return value and int(value)
