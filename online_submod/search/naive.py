"""Exact greedy, one item at a time (Liu et al., Algorithm 3)."""

import numpy as np

from online_submod.kernels.arrays import Floats
from online_submod.search.batch import BatchSearch


class NaiveSearch(BatchSearch):
    """One matrix-vector product per item and step: the reference that the others are held to."""

    def forms(self, vectors: Floats, matrix: Floats) -> Floats:
        return np.array([u @ (matrix @ u if matrix.ndim == 2 else matrix * u) for u in vectors])
