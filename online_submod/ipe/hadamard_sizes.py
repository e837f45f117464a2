"""How many blocks and sampled coordinates a given accuracy takes, and whether they fit.

A squared distance is estimated by the mean of z² at coordinates drawn afresh from the
transform z of a difference. Over all coordinates that mean is exact for every vector, so the
only error is the draw's, and Bernstein's inequality bounds it for adaptive queries too.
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

# Float32 rounds a stack at about a hundredth of this share of the largest norm.
FINEST_ACCURACY = 1e-5

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


class Spread(NamedTuple):
    """Bounds on the variance and on the largest value of z² over the coordinates."""

    variance: float
    peak: float

    def error(self, samples: int, rows: int, delta: float) -> float:
        """What no row's inner product is out by, except with probability `delta`."""
        tail = _tail(rows, delta)
        # The inner product is 1 − dist²/2, so it takes half of the mean's error.
        return (
            math.sqrt(2 * self.variance * tail / samples) + self.peak * tail / (1.5 * samples)
        ) / 2

    def samples(self, error: float, rows: int, delta: float) -> int:
        """The inverse of `error`: a quadratic in the root of the sample size."""
        tail = _tail(rows, delta)
        linear, constant = math.sqrt(2 * self.variance * tail), self.peak * tail / 1.5
        root = (linear + math.sqrt(linear**2 + 8 * error * constant)) / (4 * error)
        return max(1, math.ceil(root**2))


def worst_moment(width: int, blocks: int) -> float:
    """The largest mean of z⁴ over the transforms of all unit vectors."""
    return min(width, MOMENT_FLOOR + MOMENT_SLOPE * width / blocks)


def worst_spread(width: int, blocks: int) -> Spread:
    """The spread for the hardest pair of vectors in the unit ball, whose dist² reaches 4."""
    return Spread(variance=16 * (worst_moment(width, blocks) - 1), peak=4 * width)


def default_blocks(width: int, eps: float, delta: float) -> int:
    """The paper's log(1/δ)/ε², but no more than width/8, after which blocks barely help."""
    return max(1, math.ceil(min(_tail(1, delta) / eps / eps, width / 8)))


def stack_bytes(rows: int, dimension: int, blocks: int) -> int:
    """A float32 stack and three float64 figures for each row."""
    return rows * (4 * blocks * padded(dimension) + 24)


def memory_limit() -> int:
    """Half of the machine's memory, or of the container's if that is less."""
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    try:
        return min(total, int(_CONTAINER_LIMIT.read_text())) // 2
    except (OSError, ValueError):  # No container, or one whose limit reads "max".
        return total // 2


def check_fits(what: str, needed: int, limit: int, way_out: str) -> None:
    if needed > limit:
        raise InputError(
            "too_large",
            f"{what} needs {_size(needed)}, over the memory limit of {_size(limit)}; {way_out}",
        )


def _tail(rows: int, delta: float) -> float:
    return math.log(2 * max(rows, 1)) - math.log(delta)


def _size(count: int) -> str:
    return f"{count:,} bytes" + (f" ({count / 2**30:,.1f} GiB)" if count >= 2**28 else "")
