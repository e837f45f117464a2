"""Squared distances from freshly drawn coordinates of Hadamard stacks.

Each row's sum is taken in one fixed order, so an estimate never depends on where a row is
stored or on which rows are read with it.
"""

import numpy as np

from online_submod.kernels.arrays import Floats, Floats32, Ints
from online_submod.kernels.jit import kernel, summing_kernel

_TILE = 64


def draw(population: int, samples: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Sample with replacement. Returns the distinct coordinates and their shares of the draws.

    Merging repeats keeps the cost below the population's size, however many are drawn.
    """
    if samples < population // 4:
        coordinates, counts = np.unique(rng.integers(population, size=samples), return_counts=True)
        return coordinates, counts / samples
    if samples < 8 * population:
        counts = np.bincount(rng.integers(population, size=samples))
    else:
        counts = rng.multinomial(samples, np.full(population, 1 / population))
    coordinates = np.flatnonzero(counts)
    return coordinates, counts[coordinates] / samples


@summing_kernel
def vector_distances(
    stacks: Floats32, scales: Floats, coordinates: Ints, shares: Floats, target: Floats32
) -> Floats:
    """For each row, the weighted mean of (scale·stack − target)² at the coordinates."""
    distances = np.empty(len(scales))
    for row in range(len(scales)):
        stack, total = stacks[row], 0.0
        for t in range(len(coordinates)):
            difference = scales[row] * stack[coordinates[t]] - target[t]
            total += shares[t] * difference * difference
        distances[row] = total
    return distances


@kernel
def outer_distances(
    stacks: Floats32, rows: Ints, left: Ints, right: Ints, shares: Floats32, target: Floats32
) -> Floats:
    """For each of `rows`, the weighted mean of (stack[left]·stack[right] − target)².

    Rows are transposed a tile at a time, so that one coordinate is read for a whole tile at once.
    """
    distances = np.zeros(len(rows))
    tile = np.zeros((stacks.shape[1], _TILE), np.float32)
    partial = np.empty(_TILE, np.float32)
    for first in range(0, len(rows), _TILE):
        count = min(_TILE, len(rows) - first)
        for i in range(count):
            for c in range(stacks.shape[1]):
                tile[c, i] = stacks[rows[first + i], c]
        # Only short runs are summed in float32, so rounding stays far below the sampling error.
        for run in range(0, len(left), 256):
            partial[:] = 0
            for t in range(run, min(run + 256, len(left))):
                a, b, share, value = np.uint64(left[t]), np.uint64(right[t]), shares[t], target[t]
                for i in range(count):
                    difference = tile[a, i] * tile[b, i] - value
                    partial[i] += share * difference * difference
            for i in range(count):
                distances[first + i] += partial[i]
    return distances
