"""A small network that learns what a weighted sum of the features leaves unexplained.

It has one layer of rectified units, and is trained by Adam (Kingma and Ba, 2015). Lists are scored
by a moving average of its weights, which is steadier than the latest ones.
"""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from online_submod.kernels.arrays import Floats32
from online_submod.kernels.jit import brief_kernel

UNITS = 32
LATEST, AVERAGE, MOMENTUM, VARIANCE = range(4)
_RATE, _AVERAGING = 0.002, 0.002


def new_network(inputs: Sequence[str]) -> Floats32:
    """Four matrices, indexed by LATEST to VARIANCE, each with the shape (inputs + 1, UNITS).

    The last index on the input axis holds the output weights, which start at 0. The input weights
    start from a hash of the input's name, so they need no seed and do not depend on the inputs'
    order.
    """
    network = np.zeros((4, len(inputs) + 1, UNITS), np.float32)
    for index, name in enumerate(inputs):
        drawn = np.frombuffer(hashlib.shake_128(name.encode()).digest(UNITS), np.int8)
        network[LATEST, index] = network[AVERAGE, index] = drawn / 1024
    return network


def units_of(weights: Floats32, features: Floats32, context: Floats32) -> Floats32:
    """Each hidden unit's activation for each candidate. The inputs are features, then context."""
    width = features.shape[1]
    units: Floats32 = features @ weights[:width]
    units += context @ weights[width:-1]
    return np.maximum(units, 0, out=units)


def train(
    network: Floats32, features: Floats32, context: Floats32, errors: Floats32, lessons: int
) -> None:
    """Take one Adam step that raises each candidate's score in proportion to its error."""
    weights = network[LATEST]
    units = units_of(weights, features, context)
    slopes = errors[:, None] * weights[-1] * (units > 0)
    parts = features.T @ slopes, context[:, None] * slopes.sum(axis=0), (errors @ units)[None]
    rate = _RATE * math.sqrt(1 - 0.999**lessons) / (1 - 0.9**lessons)
    adam_step(network, np.concatenate(parts), rate)


@brief_kernel
def adam_step(network: Floats32, gradient: Floats32, rate: float) -> None:
    weights, average = network[LATEST].ravel(), network[AVERAGE].ravel()
    momenta, variances = network[MOMENTUM].ravel(), network[VARIANCE].ravel()
    for i, slope in enumerate(gradient.ravel()):
        momentum, variance = 0.9 * momenta[i] + 0.1 * slope, 0.999 * variances[i] + 0.001 * slope**2
        # Values that fade into the subnormal range would make every step slow.
        momenta[i], variances[i] = momentum * (abs(momentum) > 1e-20), max(variance, 1e-20)
        weights[i] += rate * momentum / (math.sqrt(variance) + 1e-4)
        average[i] += _AVERAGING * (weights[i] - average[i])
