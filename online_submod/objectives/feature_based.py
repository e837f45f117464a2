"""A concave function of each feature's total: more of what the list already has counts less."""

import math
from collections.abc import Sequence

import numpy as np

from online_submod.kernels.arrays import Floats, Floats32, Ints
from online_submod.kernels.jit import summing_kernel
from online_submod.objectives.weighted import WeightedObjective
from online_submod.relevance.values import Relevance
from online_submod.session import Pick, SessionTerms, with_vectors
from online_submod.store.table import Table


class FeatureBased(WeightedObjective):
    """f(S) = Σ_c √(Σᵢ wᵢ·xᵢc), where the features x are the vectors as given, not scaled.

    The positive and the negative part of a coordinate are two features, so signed embeddings
    work too. On non-negative vectors without scores this is apricot's feature-based function.

    >>> from online_submod import select
    >>> select([[9, 0], [16, 0], [0, 4]], k=2, objective="feature_based").gains.tolist()
    [4.0, 2.0]
    """

    def __init__(
        self, items: Table, relevance: Relevance, terms: SessionTerms, earlier: Sequence[Pick] = ()
    ) -> None:
        super().__init__(items, relevance, terms)
        self._totals = np.zeros((2, items.vectors.shape[1]))
        for pick in with_vectors(earlier):
            assert pick.vector is not None
            self._absorb(pick.vector, pick.log_weight)

    def marginal_gains(self, rows: Ints) -> Floats:
        weights = np.exp(self.log_weights(rows))
        return root_gains(self.items.vectors, rows, weights, self._totals, np.sqrt(self._totals))

    def add(self, row: int) -> float:
        rows = np.array([row])
        gain = self.marginal_gains(rows).item()
        self._absorb(self.items.vectors[row], self.log_weights(rows).item())
        return gain

    def remember(self, row: int) -> Pick:
        return super().remember(row)._replace(log_weight=self.log_weights(np.array([row])).item())

    def _absorb(self, vector: Floats32, log_weight: float) -> None:
        weighted = math.exp(log_weight) * vector.astype(np.float64)
        self._totals += np.maximum([weighted, -weighted], 0)


@summing_kernel
def root_gains(
    vectors: Floats32, rows: Ints, weights: Floats, totals: Floats, roots: Floats
) -> Floats:
    """Return Σ √(t + x) − √t, computed as x / (√(t + x) + √t) to avoid cancellation."""
    gains = np.empty(len(rows))
    for i, row in enumerate(rows):
        gain = 0.0
        for c in range(vectors.shape[1]):
            x = weights[i] * vectors[row, c]
            # Both sides are read and one is masked: a branch would not vectorise.
            up, down = x > 0, x <= 0
            total = up * totals[0, c] + down * totals[1, c]
            root = up * roots[0, c] + down * roots[1, c]
            gain += abs(x) / max(math.sqrt(total + abs(x)) + root, 1e-300)
        gains[i] = gain
    return gains
