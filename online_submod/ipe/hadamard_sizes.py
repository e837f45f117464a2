"""Sizes a Hadamard estimator: the blocks, samples and memory that a given accuracy needs.

A squared distance is estimated by the mean of z² at freshly drawn coordinates, where z is the
transform of the difference. Over all coordinates that mean is exact for every vector, so the only
error comes from the draw, and Bernstein's inequality bounds it even for adaptive queries.
"""

import math
import os
from pathlib import Path
from typing import NamedTuple

from online_submod.errors import InputError
from online_submod.ipe.hadamard_transform import padded

# Calibrated by gradient ascent on the mean of z⁴ with the signs known, which reaches about
# 3 + width/blocks. `python -m benchmarks.selects.searches_calibration` repeats it.
MOMENT_FLOOR = 4.0
MOMENT_SLOPE = 1.1

# The smallest eps that is accepted, as a share of the largest norm. It is about a hundred times the
# error of rounding a stack to float32.
FINEST_ACCURACY = 1e-5

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


class TailBounds(NamedTuple):
    """The inputs to Bernstein's inequality: bounds on the variance and the maximum of z²."""

    variance: float
    peak: float

    def error(self, samples: int, rows: int, delta: float) -> float:
        """Return the error that no row's inner product exceeds, except with probability `delta`."""
        tail = _tail(rows, delta)
        # The inner product is 1 − dist²/2, so it takes half of the mean's error.
        return (
            math.sqrt(2 * self.variance * tail / samples) + self.peak * tail / (1.5 * samples)
        ) / 2

    def samples(self, error: float, rows: int, delta: float) -> int:
        """Invert `error`, which is a quadratic in the square root of the sample size."""
        tail = _tail(rows, delta)
        linear, constant = math.sqrt(2 * self.variance * tail), self.peak * tail / 1.5
        root = (linear + math.sqrt(linear**2 + 8 * error * constant)) / (4 * error)
        return max(1, math.ceil(root**2))


def worst_moment(width: int, blocks: int) -> float:
    """The largest mean of z⁴ over the transforms of all unit vectors."""
    return min(width, MOMENT_FLOOR + MOMENT_SLOPE * width / blocks)


def worst_tail_bounds(width: int, blocks: int) -> TailBounds:
    """Return the bounds for the worst pair of vectors in the unit ball, whose dist² is 4."""
    return TailBounds(variance=16 * (worst_moment(width, blocks) - 1), peak=4 * width)


def default_blocks(width: int, eps: float, delta: float) -> int:
    """Return the paper's log(1/δ)/ε², capped at width/8, beyond which more blocks barely help."""
    return max(1, math.ceil(min(_tail(1, delta) / eps / eps, width / 8)))


def stack_bytes(rows: int, dimension: int, blocks: int) -> int:
    """Return the memory of `rows` rows, each a float32 stack and three float64 statistics."""
    return rows * (4 * blocks * padded(dimension) + 24)


def memory_limit() -> int:
    """Half of the machine's memory, or of the container's if that is less."""
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    try:
        return min(total, int(_CONTAINER_LIMIT.read_text())) // 2
    except (OSError, ValueError):  # No container, or one whose limit reads "max".
        return total // 2


def check_fits(what: str, needed: int, limit: int, remedy: str) -> None:
    if needed > limit:
        raise InputError(
            "too_large",
            f"{what} needs {_size(needed)}, over the memory limit of {_size(limit)}; {remedy}",
        )


def _tail(rows: int, delta: float) -> float:
    """Return log(2·rows/delta), for a two-sided union bound over the rows."""
    return math.log(2 * max(rows, 1)) - math.log(delta)


def _size(count: int) -> str:
    return f"{count:,} bytes" + (f" ({count / 2**30:,.1f} GiB)" if count >= 2**28 else "")
