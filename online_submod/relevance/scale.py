"""The mean and standard deviation of an array, independent of the order of its values."""

import math

import numpy as np

from online_submod.kernels.arrays import Floats
from online_submod.kernels.jit import kernel


@kernel
def mean_and_deviation(values: Floats) -> tuple[float, float]:
    """Sum in fixed point, so that the result is the same for any order, and cannot overflow."""
    if not len(values):
        return 0.0, 0.0
    low = high = values[0]
    for value in values:
        if value != low:
            break
    else:
        return low, 0.0
    for value in values:
        low, high = min(low, value), max(high, value)
    half_span = high / 2 - low / 2
    if half_span < 1e-300:
        return low, 0.0
    mean = _mean_in_unit_range(values, low / 2, 1 / half_span, 0.0, False)
    variance = _mean_in_unit_range(values, low / 2, 1 / half_span, mean, True)
    return low + half_span * mean + half_span * mean, half_span * (2 * math.sqrt(variance))


@kernel
def _mean_in_unit_range(
    values: Floats, origin: float, factor: float, centre: float, squared: bool
) -> float:
    """Map the values to [0, 1], subtract `centre`, square them if asked, and return the mean."""
    step = 2.0**30
    coarse = fine = 0
    for value in values:
        term = (value / 2 - origin) * factor - centre
        term = (term * term if squared else term) * step
        whole = np.trunc(term)
        coarse += int(np.int32(whole))
        fine += int(np.int32((term - whole) * step))
    return (coarse + fine / step) / step / len(values)
