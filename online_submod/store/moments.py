"""The mean and deviation of `score + cosine(query, vector)` without a pass over the items.

Both follow from the sums of v, vv', s, s² and s·v. Sums kept in floating point would drift, and
would differ after a restart. So each item becomes a row of integers (its direction in steps of
2⁻²⁰, a one, and its score in base-2²⁰ digits), and their Gram matrix is kept exactly.
"""

import math

import numpy as np

from online_submod.kernels.arrays import Floats, Floats32, Ints
from online_submod.kernels.jit import kernel, summing_kernel
from online_submod.store.table import Table

_BITS = 20
_STEP = float(1 << _BITS)
# These digits cover scores from 2⁻⁴⁰ to 2⁸⁰. One more column counts the scores that are larger.
_DIGITS = 6
_FRACTION_BITS = 40
# Products are below 2⁴¹, so BLAS can sum four times this many in float64 without rounding.
_CHUNK = 1024
_MAX_ROWS_WITHOUT_BLAS = 32
_MAX_ITEMS = 1 << 22  # The sum of this many products fits in int64.
_MIN_DEVIATION = 0.01  # Below this, rounding to steps of 2⁻²⁰ would distort the deviation.


class Moments:
    """The Gram matrix of the items with vectors. Changes are buffered, and applied together."""

    def __init__(self, items: Table) -> None:
        self._items = items
        # The column that holds the constant 1. The direction is before it, and the score after.
        self._one = items.vectors.shape[1]
        width = self._one + 2 + _DIGITS
        self._gram: Ints = np.zeros((width, width), np.int64)
        self._arriving: set[int] = set()
        self._leaving = np.empty((_CHUNK // 4, width))
        self._leaving_count = 0
        self._score_terms: tuple[float, float, Floats] | None = None
        rows = np.flatnonzero(items.has_vector)
        for start in range(0, len(rows), _CHUNK):
            self._apply(rows[start : start + _CHUNK], self._leaving[:0])

    @staticmethod
    def is_worthwhile(items: Table) -> bool:
        """Whether a pass over the items costs more than a product with the Gram matrix."""
        dimension = items.dimension or 0
        return len(items) * dimension >= 1 << 20 and 8 * dimension <= len(items) <= _MAX_ITEMS

    def withdraw(self, row: int) -> None:
        """Call before a row's vector or score changes, or the row is freed."""
        if row in self._arriving:
            self._arriving.remove(row)
        elif self._items.has_vector[row]:
            self._encode(
                np.array([row]), self._leaving[self._leaving_count : self._leaving_count + 1]
            )
            self._leaving_count += 1
            if self._leaving_count == len(self._leaving):
                self._flush()

    def enter(self, row: int) -> None:
        """Call after a row's vector or score has changed."""
        if self._items.has_vector[row]:
            self._arriving.add(row)
            if len(self._arriving) >= _CHUNK:
                self._flush()

    def enter_many(self, rows: Ints) -> None:
        """Call after rows have been filled in bulk. Every one of them must have a vector."""
        for start in range(0, len(rows), _CHUNK):
            self._arriving.update(rows[start : start + _CHUNK].tolist())
            if len(self._arriving) >= _CHUNK:
                self._flush()

    def scale(self, unit: Floats) -> tuple[float, float, float] | None:
        """Return the mean and deviation of `score + cosine`, and the deviation of the cosines.

        Returns None if the sums cannot give an accurate answer, so that an exact pass is needed.
        """
        self._flush()
        count = int(self._gram[self._one, self._one])
        if count == 0 or self._gram[-1, -1]:
            return None
        if self._score_terms is None:
            self._score_terms = self._score_moments(count)
        score_mean, score_variance, covariance = self._score_terms
        total, square, mixed = project(self._gram, covariance, unit)
        mean = total / (count * _STEP)
        of_cosines = square / (count * _STEP**2) - mean**2
        if (variance := of_cosines + 2 * mixed + score_variance) <= _MIN_DEVIATION**2:
            return None
        return score_mean + mean, math.sqrt(variance), math.sqrt(max(of_cosines, 0))

    def _score_moments(self, count: int) -> tuple[float, float, Floats]:
        """Return the scores' mean, variance and covariance with v, from exact integer sums."""
        one = self._one
        digits = self._gram[one + 1 : -1]
        if not digits.any():
            return 0.0, 0.0, np.zeros(one)
        digit_values = np.array([1 << (_BITS * j) for j in range(_DIGITS)], object)
        sums = digit_values @ digits.astype(object)
        total, square = sums[one], sums[one + 1 : -1] @ digit_values
        mixed = count * sums[:one] - total * self._gram[one, :one].astype(object)
        unit = count << _FRACTION_BITS
        covariance = mixed.astype(np.float64) / (unit * count * _STEP)
        return total / unit, (count * square - total**2) / unit**2, covariance

    def _flush(self) -> None:
        if self._arriving or self._leaving_count:
            self._apply(np.fromiter(self._arriving, np.int64), self._leaving[: self._leaving_count])
            self._arriving.clear()
            self._leaving_count = 0

    def _apply(self, arriving: Ints, leaving: Floats) -> None:
        """Add the `arriving` rows to the Gram matrix, and subtract the encoded `leaving` ones.

        Both share one product: under steady traffic there are few rows, so its fixed cost
        dominates.
        """
        encoded = np.empty((len(arriving) + len(leaving), len(self._gram)))
        self._encode(arriving, encoded)
        encoded[len(arriving) :] = leaving
        self._score_terms = None
        if len(encoded) <= _MAX_ROWS_WITHOUT_BLAS:
            add_few(self._gram, encoded, len(arriving), self._one)
            return
        signed = encoded
        if len(leaving):
            signed = encoded.copy()
            signed[len(arriving) :] *= -1
        accumulate(self._gram, signed.T @ encoded, self._one)

    def _encode(self, rows: Ints, out: Floats) -> None:
        items = self._items
        encode_items(items.vectors, items.inverse_norms, items.scores, rows, out)


@kernel
def encode_items(
    vectors: Floats32, inverse_norms: Floats, scores: Floats, rows: Ints, out: Floats
) -> None:
    """Write each row as integers: its direction, a 1, its score's digits and an overflow flag."""
    one = vectors.shape[1]
    for i, row in enumerate(rows):
        factor = inverse_norms[row] * _STEP
        for j in range(one):
            out[i, j] = np.rint(vectors[row, j] * factor)
        out[i, one] = 1
        too_large = abs(scores[row]) >= 2.0 ** (_BITS * _DIGITS - _FRACTION_BITS)
        rest = 0.0 if too_large else np.trunc(scores[row] * 2.0**_FRACTION_BITS)
        for j in range(_DIGITS):
            higher = np.trunc(rest / _STEP)
            out[i, one + 1 + j] = rest - higher * _STEP
            rest = higher
        out[i, -1] = too_large


@kernel
def accumulate(gram: Ints, products: Floats, one: int) -> None:
    """Add `products` to `gram`. Among the direction's rows, only the lower triangle is kept."""
    for i in range(len(gram)):
        for j in range(i + 1 if i < one else len(gram)):
            gram[i, j] += np.int64(products[i, j])


@summing_kernel
def add_few(gram: Ints, encoded: Floats, arriving: int, one: int) -> None:
    """Add the outer products of the first `arriving` rows to `gram`, and subtract the others'."""
    sums = np.empty(len(gram))
    for i in range(len(gram)):
        width = i + 1 if i < one else len(gram)
        sums[:width] = 0
        for row in range(len(encoded)):
            factor = encoded[row, i] if row < arriving else -encoded[row, i]
            for j in range(width):
                sums[j] += factor * encoded[row, j]
        for j in range(width):
            gram[i, j] += np.int64(sums[j])


@summing_kernel
def project(gram: Ints, covariance: Floats, unit: Floats) -> tuple[float, float, float]:
    """Return the sums of v·q and (v·q)², and the covariance of the score with v·q."""
    one = len(unit)
    total = square = mixed = 0.0
    for i in range(one):
        below = 0.0
        for j in range(i):
            below += gram[i, j] * unit[j]
        square += unit[i] * (2 * below + gram[i, i] * unit[i])
        total += unit[i] * gram[one, i]
        mixed += unit[i] * covariance[i]
    return total, square, mixed
