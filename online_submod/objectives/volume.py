"""Kernels for the log-determinant. They keep h(S) = (I + Σ w·vv')⁻¹ in two representations.

An item's *form* is v'hv: 1 if it is orthogonal to every pick, and near 0 for a copy of a pick of
high weight.

*Factors*: h = I - Σ qq'. One product per pick updates an item's form, but the subtraction leaves an
absolute error near 1e-16, which a weight of e⁴⁰ would turn into a spurious gain.

*Axes*: h = BB', where B' shrinks a vector along one unit axis per pick (Potter's square-root
filter). This costs a pass over all picks but has no cancellation, so it is used for tiny forms.
"""

import math

import numpy as np

from online_submod.kernels.arrays import Floats, Floats32, Ints
from online_submod.kernels.jit import inner_kernel, kernel
from online_submod.kernels.products import product

GROUP = 4  # Factors are applied four at a time, which reads the item once for all four.
_TRUSTED_FORM = 1e-6
_FLOAT32_ERROR = 7e-8  # The error per term of a product of unit vectors, in any order.

Basis = tuple[Floats, Floats, Floats, Floats32]
"""The factors, the axes, the gains, and the factors in float32.

Each has one entry per pick, then zeros up to a whole group.
"""


def grown_basis(basis: Basis, capacity: int) -> Basis:
    larger, used = empty_basis(capacity, basis[0].shape[1]), len(basis[2])
    if used:
        larger[0][:used], larger[1][:used], larger[2][:used], larger[3][:used] = basis
    return larger


def empty_basis(capacity: int, dimension: int) -> Basis:
    shape = capacity + -capacity % GROUP, dimension
    return np.zeros(shape), np.zeros(shape), np.zeros(shape[0]), np.zeros(shape, np.float32)


@kernel
def softplus(x: float) -> float:
    """log(1 + eˣ)"""
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@inner_kernel
def _add_multiple(target: Floats, factor: float, source: Floats | Floats32) -> None:
    for j in range(len(target)):
        target[j] += factor * source[j]


@inner_kernel
def _add_then_multiply(target: Floats, factor: float, source: Floats, other: Floats) -> float:
    """Do `_add_multiple`, and in the same pass return the product of the result with `other`."""
    total = 0.0
    for j in range(len(target)):
        value = target[j] + factor * source[j]
        target[j] = value
        total += value * other[j]
    return total


@inner_kernel
def _scale(target: Floats, factor: float) -> None:
    for j in range(len(target)):
        target[j] *= factor


@inner_kernel
def whiten(axes: Floats, gains: Floats, size: int, vector: Floats) -> float:
    """Replace the unit `vector` v by the direction of B'v, and return log v'hv."""
    log_scale, square = 0.0, 1.0
    along = product(axes[0], vector) if size else 0.0
    for pick in range(size):
        following = axes[min(pick + 1, size - 1)]
        shrink = math.exp(-gains[pick] / 2)
        remaining = square - along * along * (1 - shrink * shrink)
        if remaining > 1e-3:
            along = _add_then_multiply(vector, along * (shrink - 1), axes[pick], following)
            square = remaining
            continue
        # Little of the vector remains, so `remaining` is inexact. Measure it and renormalise.
        _add_multiple(vector, -along, axes[pick])
        # Only rounding error is left, so the vector is a copy of the pick.
        if product(vector, vector) < 1e-28 * along * along:
            _scale(vector, 0.0)
            _add_multiple(vector, 1.0, axes[pick])
            log_scale += math.log(along * along) - gains[pick]
        else:
            _add_multiple(vector, along * shrink, axes[pick])
            log_scale += _normalise(vector)
        square, along = 1.0, product(following, vector)
    return log_scale + _normalise(vector)


@inner_kernel
def _normalise(vector: Floats) -> float:
    square = product(vector, vector)
    _scale(vector, 1 / math.sqrt(square))
    return math.log(square)


@inner_kernel
def absorb(basis: Basis, size: int, vector: Floats32, inverse: float, log_weight: float) -> None:
    """Add a pick as entry `size` of both the factors and the axes."""
    factors, axes, gains, rounded = basis
    axis, factor = axes[size], factors[size]
    if not inverse:  # An item without a vector counts as orthogonal to every other.
        gains[size] = softplus(log_weight)
        return
    _add_multiple(axis, inverse, vector)
    gains[size] = softplus(log_weight + whiten(axes, gains, size, axis))
    _add_multiple(factor, math.sqrt(-math.expm1(-gains[size])), axis)
    along = product(axes[size - 1], factor) if size else 0.0
    for pick in range(size - 1, -1, -1):
        multiple = along * (math.exp(-gains[pick] / 2) - 1)
        along = _add_then_multiply(factor, multiple, axes[pick], axes[max(pick - 1, 0)])
    for j in range(len(factor)):
        rounded[size, j] = factor[j]


@inner_kernel
def rough_form(
    rounded: Floats32, size: int, vector: Floats32, inverse: float, bound: float, seen: int
) -> float:
    """Like `lower_form`, on an upper bound of the form. In float32 it is three times as fast."""
    if not 1e-30 < inverse < 1e30:
        return bound
    error = (len(vector) + 2) * _FLOAT32_ERROR
    for first in range(seen - seen % GROUP, size, GROUP):
        a = b = c = d = np.float32(0)
        for j in range(len(vector)):
            a += rounded[first, j] * vector[j]
            b += rounded[first + 1, j] * vector[j]
            c += rounded[first + 2, j] * vector[j]
            d += rounded[first + 3, j] * vector[j]
        for lane, each in enumerate((a, b, c, d)):
            if seen <= first + lane < size:
                bound -= max(abs(float(each) * inverse) - error, 0.0) ** 2
    return bound


@inner_kernel
def lower_form(
    factors: Floats, size: int, vector: Floats32, inverse: float, form: float, seen: int
) -> float:
    """Return an item's form under `size` picks, given its `form` under the first `seen`.

    Groups start at multiples of `GROUP`, so the bits of the result do not depend on `seen`.
    """
    for first in range(seen - seen % GROUP, size, GROUP):
        a = b = c = d = 0.0
        for j in range(len(vector)):
            x = np.float64(vector[j])
            a += factors[first, j] * x
            b += factors[first + 1, j] * x
            c += factors[first + 2, j] * x
            d += factors[first + 3, j] * x
        form = _subtract((a, b, c, d), inverse, form, seen - first, size - first)
    return form


@kernel
def _subtract(
    products: tuple[float, ...], inverse: float, form: float, start: int, stop: int
) -> float:
    """Subtract the squares of lanes `start` to `stop`. Strict compilation fixes their order."""
    for lane in range(GROUP):
        if start <= lane < stop:
            form -= (products[lane] * inverse) ** 2
    return form


@inner_kernel
def log_form(
    basis: Basis,
    size: int,
    vector: Floats32,
    inverse: float,
    form: float,
    log_weight: float,
    scratch: Floats,
) -> float:
    """Return log(`form`), recomputed from the axes if its rounding error would affect the gain."""
    if form > _TRUSTED_FORM or (form > 1e-13 and log_weight < -math.log(_TRUSTED_FORM)):
        return math.log(form)
    for j in range(len(vector)):
        scratch[j] = vector[j] * inverse
    return whiten(basis[1], basis[2], size, scratch)


@kernel
def volume_gains(
    basis: Basis, size: int, vectors: Floats32, inverses: Floats, rows: Ints, log_weights: Floats
) -> Floats:
    gains, scratch = np.empty(len(rows)), np.empty(vectors.shape[1])
    for i, row in enumerate(rows):
        vector, inverse, weight = vectors[row], inverses[row], log_weights[i]
        form = lower_form(basis[0], size, vector, inverse, 1.0, 0)
        gains[i] = softplus(weight + log_form(basis, size, vector, inverse, form, weight, scratch))
    return gains
