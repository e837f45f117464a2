"""The base of objectives that use relevance as a plain weight, not as its logarithm."""

import numpy as np

from online_submod.kernels.arrays import Floats, Ints
from online_submod.objectives.base import Objective
from online_submod.objectives.logdet import log_weights
from online_submod.session import SessionTerms

_MAX_LOG_WEIGHT = 100.0  # Log weights are clipped to this, so that sums stay finite.


class WeightedObjective(Objective):
    """Items weigh w = exp(2·(1 − diversity)·z), as in `logdet`: 1 each if relevance is equal."""

    @classmethod
    def is_top_k(cls, terms: SessionTerms) -> bool:
        return terms.diversity == 0

    def log_weights(self, rows: Ints) -> Floats:
        logarithms = log_weights(self.relevance.of(rows), self.terms.mean, self.terms.slope)
        return np.clip(logarithms, -_MAX_LOG_WEIGHT, _MAX_LOG_WEIGHT)
