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
_DIGITS = 6  # Scores from 2⁻⁴⁰ to 2⁸⁰. One more column counts those that are larger.
_FRACTION_BITS = 40
_CHUNK = (
    1024  # Products are below 2⁴¹, so BLAS adds four times this many in float64 without rounding.
)
_FEW = 32
_MAX_ITEMS = 1 << 22  # And this many fit in int64.
_MIN_DEVIATION = 0.01  # Below it, the steps of 2⁻²⁰ would show.


class Moments:
    def __init__(self, items: Table) -> None:
        self._items = items
        self._one = items.vectors.shape[1]
        width = self._one + 2 + _DIGITS
        self._gram: Ints = np.zeros((width, width), np.int64)
        self._arriving: set[int] = set()
        self._leaving = np.empty((_CHUNK // 4, width))
        self._left = 0
        self._score_terms: tuple[float, float, Floats] | None = None
        rows = np.flatnonzero(items.has_vector)
        for start in range(0, len(rows), _CHUNK):
            self._count(rows[start : start + _CHUNK], self._leaving[:0])

    @staticmethod
    def pay_off(items: Table) -> bool:
        """Whether a pass over the items costs more than a product with the Gram matrix."""
        dimension = items.dimension or 0
        return len(items) * dimension >= 1 << 20 and 8 * dimension <= len(items) <= _MAX_ITEMS

    def withdraw(self, row: int) -> None:
        """Call before a row's vector or score changes, or the row is freed."""
        if row in self._arriving:
            self._arriving.remove(row)
        elif self._items.has_vector[row]:
            self._encode(np.array([row]), self._leaving[self._left : self._left + 1])
            self._left += 1
            if self._left == len(self._leaving):
                self._settle()

    def enter(self, row: int) -> None:
        """Call after the change."""
        if self._items.has_vector[row]:
            self._arriving.add(row)
            if len(self._arriving) >= _CHUNK:
                self._settle()

    def enter_many(self, rows: Ints) -> None:
        """`enter`, for rows that have vectors."""
        for start in range(0, len(rows), _CHUNK):
            self._arriving.update(rows[start : start + _CHUNK].tolist())
            if len(self._arriving) >= _CHUNK:
                self._settle()

    def scale(self, unit: Floats) -> tuple[float, float, float] | None:
        """The mean, the deviation and that of the cosines; None if only a pass is accurate."""
        self._settle()
        count = int(self._gram[self._one, self._one])
        if count == 0 or self._gram[-1, -1]:
            return None
        if self._score_terms is None:
            self._score_terms = self._scores(count)
        score_mean, score_variance, covariance = self._score_terms
        total, square, mixed = project(self._gram, covariance, unit)
        mean = total / (count * _STEP)
        of_cosines = square / (count * _STEP**2) - mean**2
        if (variance := of_cosines + 2 * mixed + score_variance) <= _MIN_DEVIATION**2:
            return None
        return score_mean + mean, math.sqrt(variance), math.sqrt(max(of_cosines, 0))

    def _scores(self, count: int) -> tuple[float, float, Floats]:
        """The scores' mean, variance and covariance with v, in integers until the last step."""
        one = self._one
        digits = self._gram[one + 1 : -1]
        if not digits.any():
            return 0.0, 0.0, np.zeros(one)
        places = np.array([1 << (_BITS * j) for j in range(_DIGITS)], object)
        sums = places @ digits.astype(object)
        total, square = sums[one], sums[one + 1 : -1] @ places
        mixed = count * sums[:one] - total * self._gram[one, :one].astype(object)
        unit = count << _FRACTION_BITS
        covariance = mixed.astype(np.float64) / (unit * count * _STEP)
        return total / unit, (count * square - total**2) / unit**2, covariance

    def _settle(self) -> None:
        if self._arriving or self._left:
            self._count(np.fromiter(self._arriving, np.int64), self._leaving[: self._left])
            self._arriving.clear()
            self._left = 0

    def _count(self, arriving: Ints, leaving: Floats) -> None:
        """One product for both: under steady traffic they are few, and its fixed cost rules."""
        encoded = np.empty((len(arriving) + len(leaving), len(self._gram)))
        self._encode(arriving, encoded)
        encoded[len(arriving) :] = leaving
        self._score_terms = None
        if len(encoded) <= _FEW:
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
    """In the rows of the direction, only the lower triangle is kept."""
    for i in range(len(gram)):
        for j in range(i + 1 if i < one else len(gram)):
            gram[i, j] += np.int64(products[i, j])


@summing_kernel
def add_few(gram: Ints, encoded: Floats, arriving: int, one: int) -> None:
    """`accumulate` without the matrix of products. The rows after the first `arriving` leave."""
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
    """The sums of v·q and (v·q)², and the covariance of the score with v·q."""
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
