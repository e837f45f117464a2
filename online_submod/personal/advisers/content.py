"""Content: items whose vectors are near those of the visitor's likes, and far from the dislikes."""

import numpy as np

from online_submod.kernels.arrays import Floats, Floats32, Ints, Mask
from online_submod.kernels.jit import summing_kernel
from online_submod.kernels.prefetch import ROWS_AHEAD, prefetch_row
from online_submod.personal.advisers.base import NO_ROWS, Adviser
from online_submod.personal.viewer import Viewer
from online_submod.relevance.values import nearest

_TASTE, _NEAREST, _LATEST, _DISLIKED = range(4)


class Content(Adviser):
    """Each feature is twice a cosine. "taste" is that with the weighted mean of the likes."""

    features = {"taste": 2.0, "nearest like": 0.0, "latest like": 0.0, "nearest dislike": -1.0}  # noqa: RUF012
    rankings = ("taste",)
    reason = "similar to {}"

    def __init__(self, viewer: Viewer, eligible: Mask) -> None:
        super().__init__(viewer, eligible)
        taste = viewer.directions.taste
        self._query = None if taste is None else self.model.catalog.query(taste)

    @classmethod
    def has_advice(cls, viewer: Viewer) -> bool:
        return viewer.items.dimension is not None and len(viewer.directions.units) > 0

    def candidates(self, eligible: Mask, k: int) -> Ints:
        return NO_ROWS if self._query is None else nearest(self._query, 20 + k, eligible)

    def describe(self, rows: Ints, features: Floats32) -> None:
        items, own = self.items, self.viewer.directions
        weights = own.weights, own.strengths
        describe_likeness(rows, items.vectors, items.inverse_norms, own.units, weights, features)

    def affinity(self, features: Floats32) -> Floats32:
        """Measured from the candidates' mean, since some embeddings make all cosines positive."""
        likeness = features[:, _TASTE] - features[:, _DISLIKED] / 2
        above: Floats32 = likeness - max(likeness.mean(), 0) * (len(likeness) > 1)
        return above

    def because(self, row: int) -> int | None:
        own = self.viewer.directions
        if not (len(own.likes) and self.items.has_vector[row]):
            return None
        cosines = own.units[: len(own.likes)] @ self.items.units([row])[0]
        return own.likes.item((cosines * own.strengths).argmax())


@summing_kernel
def describe_likeness(
    rows: Ints,
    vectors: Floats32,
    inverses: Floats,
    units: Floats32,
    weighing: tuple[Floats, Floats],
    features: Floats32,
) -> None:
    """`units` holds the vectors of the visitor's likes, one for each weight, then the dislikes."""
    (weights, strengths), dimension = weighing, vectors.shape[1]
    unit, cosines = np.empty(dimension, np.float32), np.empty(len(units) + 3, np.float32)
    for i, row in enumerate(rows):
        prefetch_row(vectors, rows[min(i + ROWS_AHEAD, len(rows) - 1)])
        for j in range(dimension):
            unit[j] = vectors[row, j] * (2 * inverses[row])
        for first in range(0, len(units), 4):  # Four independent sums fill the CPU's pipeline.
            last = len(units) - 1
            second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
            a = b = c = d = np.float32(0)
            for j in range(dimension):
                a += units[first, j] * unit[j]
                b += units[second, j] * unit[j]
                c += units[third, j] * unit[j]
                d += units[fourth, j] * unit[j]
            cosines[first], cosines[first + 1], cosines[first + 2], cosines[first + 3] = a, b, c, d
        for own in range(len(weights)):
            features[i, _TASTE] += weights[own] * cosines[own]
            if own == 0 or strengths[own] * cosines[own] > features[i, _NEAREST]:
                features[i, _NEAREST] = strengths[own] * cosines[own]
        if len(weights):
            features[i, _LATEST] = strengths[0] * cosines[0]
        for own in range(len(weights), len(units)):
            if own == len(weights) or cosines[own] > features[i, _DISLIKED]:
                features[i, _DISLIKED] = cosines[own]
