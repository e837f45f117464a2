"""The log-determinant: the volume that the picked vectors span, weighted by relevance."""

import math
from collections.abc import Sequence

import numpy as np

from online_submod.kernels.arrays import Floats, Floats32, Ints
from online_submod.kernels.jit import kernel
from online_submod.kernels.products import squared_norm
from online_submod.objectives import volume
from online_submod.objectives.base import QuadraticObjective
from online_submod.relevance.values import Relevance
from online_submod.session import Pick, SessionTerms, with_vectors
from online_submod.store.table import Table

# A session keeps its scale, so a later score can lie any number of deviations from the mean.
_MAX_LOG_WEIGHT = 1e15


class LogDet(QuadraticObjective):
    """f(S) = log det(I + Σ w·vv'), for unit vectors v and w = exp(2·(1 - diversity)·z).

    z is relevance, standardised. The gain is log(1 + w·v'hv) with h = (I + Σ w·vv')⁻¹: a
    near copy of a pick gains little, however relevant it is. Weights stay logarithms throughout.
    """

    takes_bare_items = True

    def __init__(
        self, items: Table, relevance: Relevance, terms: SessionTerms, earlier: Sequence[Pick] = ()
    ) -> None:
        super().__init__(items, relevance, terms)
        self.slope = terms.slope
        self.basis = volume.empty_basis(0, items.vectors.shape[1])
        self.size = 0
        # `size` counts the picks in S, and `absorbed` those in `basis`. The certified search's
        # kernel absorbs several picks before the loop adds them, so `absorbed` can be ahead.
        self.absorbed = 0
        if earlier:
            self.reserve(len(earlier))
            for pick in with_vectors(earlier):
                vector = np.array(pick.vector, np.float32)
                self._absorb(vector, 1 / math.sqrt(squared_norm(vector)), pick.log_weight)
        self.size = self.absorbed

    @classmethod
    def is_top_k(cls, terms: SessionTerms) -> bool:
        return terms.diversity == 0

    @classmethod
    def puts_copies_last(cls, terms: SessionTerms) -> bool:
        """Without this rule, a copy of a very relevant pick could beat a different item."""
        return terms.diversity > 0

    def log_weights(self, rows: Ints) -> Floats:
        return log_weights(self.relevance.of(rows), self.terms.mean, self.slope)

    def marginal_gains(self, rows: Ints) -> Floats:
        vectors, inverses = self.items.vectors, self.items.inverse_norms
        weights = self.log_weights(rows)
        return volume.volume_gains(self.basis, self.size, vectors, inverses, rows, weights)

    def add(self, row: int) -> float:
        if self.absorbed == self.size:
            self.reserve(1)
            weight = self.log_weights(np.array([row]))[0]
            self._absorb(self.items.vectors[row], self.items.inverse_norms[row], weight)
        self.size += 1
        return self.basis[2].item(self.size - 1)

    def remember(self, row: int) -> Pick:
        return super().remember(row)._replace(log_weight=self.log_weights(np.array([row])).item())

    def vectors(self, rows: Ints) -> Floats:
        return self.items.units(rows)

    def matrix(self) -> Floats:
        factors = self.basis[0][: self.size]
        return np.eye(factors.shape[1]) - factors.T @ factors

    def link(self, rows: Ints, forms: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.logaddexp(0, self.log_weights(rows) + np.log(np.maximum(forms, 0)))

    def reserve(self, count: int) -> None:
        """Make room for `count` more picks."""
        if (needed := self.absorbed + count) > (room := len(self.basis[2])):
            self.basis = volume.grown_basis(self.basis, max(needed, 2 * room))

    def _absorb(self, vector: Floats32, inverse_norm: float, log_weight: float) -> None:
        volume.absorb(self.basis, self.absorbed, vector, inverse_norm, log_weight)
        self.absorbed += 1


@kernel
def log_weight(relevance: float, mean: float, slope: float) -> float:
    """Return (relevance - mean)·slope, clipped. Halving keeps the difference from overflowing."""
    spread = (relevance / 2 - mean / 2) * slope * 2 if slope else 0.0
    return min(max(spread, -_MAX_LOG_WEIGHT), _MAX_LOG_WEIGHT)


@kernel
def log_weights(relevance: Floats, mean: float, slope: float) -> Floats:
    return np.array([log_weight(value, mean, slope) for value in relevance])
