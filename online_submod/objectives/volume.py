"""Kernels for the log-determinant: h(S) = (I + Σ w·vv')⁻¹, kept in two forms.

*Factors*: h = I - Σ qq'. One product per pick updates an item's form v'hv, but the subtraction
leaves an absolute error near 1e-16, which a weight of e⁴⁰ turns into a gain that is not there.

*Axes*: h = BB', where B' shrinks a vector along one unit axis per pick (Potter's square-root
filter). It costs a pass over all picks and cancels nothing, so it serves where factors cannot.
"""

import math

import numpy as np

from online_submod.arrays import Floats, Floats32, Ints
from online_submod.jit import kernel, summing_kernel

GROUP = 4  # Factors are applied four at a time, which reads the item once for all four.
_TRUSTED_FORM = 1e-6


@kernel
def softplus(x: float) -> float:
    """log(1 + eˣ)"""
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@summing_kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@summing_kernel
def _add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for j in range(len(target)):
        target[j] += factor * source[j]


@kernel
def whiten(axes: Floats, gains: Floats, size: int, vector: Floats) -> float:
    """Turn the unit `vector` v into the direction of B'v. Returns log v'hv."""
    log_scale, square = 0.0, 1.0
    for pick in range(size):
        along = _dot(axes[pick], vector)
        shrink = math.exp(-gains[pick] / 2)
        remaining = square - along * along * (1 - shrink * shrink)
        if remaining > 1e-3:
            _add_multiple(vector, along * (shrink - 1), axes[pick])
            square = remaining
            continue
        _add_multiple(vector, -along, axes[pick])
        if _dot(vector, vector) < 1e-28 * along * along:  # A copy of the pick, but for rounding.
            vector[:] = axes[pick]
            log_scale += math.log(along * along) - gains[pick]
        else:
            _add_multiple(vector, along * shrink, axes[pick])
            log_scale += _normalise(vector)
        square = 1.0
    return log_scale + _normalise(vector)


@kernel
def _normalise(vector: Floats) -> float:
    square = _dot(vector, vector)
    vector *= 1 / math.sqrt(square)
    return math.log(square)


@kernel
def absorb(
    factors: Floats,
    axes: Floats,
    gains: Floats,
    size: int,
    vector: Floats32,
    inverse_norm: float,
    log_weight: float,
) -> None:
    """Add a pick, as entry `size` of both forms."""
    axis, factor = axes[size], factors[size]
    for j in range(len(axis)):
        axis[j] = vector[j] * inverse_norm
    gains[size] = softplus(log_weight + whiten(axes, gains, size, axis))
    _add_multiple(factor, math.sqrt(-math.expm1(-gains[size])), axis)
    for pick in range(size - 1, -1, -1):
        _add_multiple(factor, math.expm1(-gains[pick] / 2) * _dot(axes[pick], factor), axes[pick])


@summing_kernel
def _products(
    factors: Floats, first: int, vectors: Floats32, row: int
) -> tuple[float, float, float, float]:
    a = b = c = d = 0.0
    for j in range(vectors.shape[1]):
        x = np.float64(vectors[row, j])
        a += factors[first, j] * x
        b += factors[first + 1, j] * x
        c += factors[first + 2, j] * x
        d += factors[first + 3, j] * x
    return a, b, c, d


@kernel
def lower_form(
    factors: Floats, size: int, vectors: Floats32, row: int, inverse: float, form: float, seen: int
) -> float:
    """A row's form under `size` picks, from its form under the first `seen`.

    Groups start at fixed places, so the bits of the result do not depend on `seen`.
    """
    for first in range(seen - seen % GROUP, size, GROUP):
        products = _products(factors, first, vectors, row)
        for lane in range(GROUP):
            if seen <= first + lane < size:
                form -= (products[lane] * inverse) ** 2
    return form


@kernel
def is_trusted(form: float, log_weight: float) -> bool:
    """Whether the factors' error is lost in the form itself, or in the 1 of log(1 + w·form)."""
    return form > _TRUSTED_FORM or (form > 1e-13 and log_weight < -math.log(_TRUSTED_FORM))


@kernel
def careful_log_form(
    axes: Floats, gains: Floats, size: int, vector: Floats32, inverse: float
) -> float:
    return whiten(axes, gains, size, vector.astype(np.float64) * inverse)


@kernel
def volume_gains(
    factors: Floats,
    axes: Floats,
    gains: Floats,
    size: int,
    vectors: Floats32,
    inverses: Floats,
    rows: Ints,
    log_weights: Floats,
) -> Floats:
    result = np.empty(len(rows))
    for i, row in enumerate(rows):
        form = lower_form(factors, size, vectors, row, inverses[row], 1.0, 0)
        if is_trusted(form, log_weights[i]):
            log_form = math.log(form)
        else:
            log_form = careful_log_form(axes, gains, size, vectors[row], inverses[row])
        result[i] = softplus(log_weights[i] + log_form)
    return result
