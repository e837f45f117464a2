"""The blend: a linear score on what the advisers say, whose weights depend on the user.

News is all recency and a shop is all sequence, and a newcomer differs from a regular. So each
feature is multiplied by each part of the user's context, and the weights are learnt: one Newton
step for each visit on the softmax loss, with the Hessian summed under slow forgetting.
"""

import numpy as np

from online_submod.kernels.arrays import Floats

_KEPT = 0.9998
_RIDGE = 20.0
_LONGEST_STEP = 1.0


class Blend:
    def __init__(self, prior: Floats, contexts: int) -> None:
        self.lessons = 0
        """Rises whenever the curvature changes, and is 0 while there is none."""
        self._prior = np.vstack([prior, np.zeros((contexts - 1, len(prior)))])
        self._weights = self._prior.copy()
        self._curvature: Floats | None = None

    @property
    def nbytes(self) -> int:
        return 8 * self._weights.size**2

    def weights_for(self, context: Floats) -> Floats:
        """What a unit of each feature adds to a candidate's score."""
        weights: Floats = np.einsum("i,ij->j", context, self._weights)
        return weights

    def learn(self, features: Floats, context: Floats, wanted: Floats) -> None:
        """`wanted` is how much the user liked each candidate. Some must be above 0."""
        scores = np.einsum("ij,j->i", features, self.weights_for(context))
        chances = np.exp(scores - scores.max())
        chances /= chances.sum()
        centred = features - chances @ features
        gradient = np.outer(context, wanted / wanted.sum() @ centred).ravel()
        spread = centred * np.sqrt(chances)[:, None]
        covariance, pairs = spread.T @ spread, np.outer(context, context)
        covariance = (covariance + covariance.T) / 2  # To the bit, since only half is stored.
        self.lessons += 1
        curvature = self._summed()
        curvature *= _KEPT
        curvature += (pairs[:, None, :, None] * covariance[:, None]).reshape(curvature.shape)
        step = np.linalg.solve(curvature + _RIDGE * np.eye(len(curvature)), gradient)
        step /= max(1.0, float(np.linalg.norm(step)) / _LONGEST_STEP)
        self._weights += step.reshape(self._weights.shape)

    @property
    def weights(self) -> bytes:
        """Little-endian float64, with a row for each part of the context."""
        return self._weights.astype("<f8").tobytes()

    @property
    def curvature(self) -> bytes:
        """The lower triangle of the summed Hessian, which only learning needs."""
        curvature = self._summed()
        return curvature[np.tri(len(curvature), dtype=np.bool_)].astype("<f8").tobytes()

    def resume_weights(self, weights: bytes | None) -> None:
        """Go on from stored `weights`, or with None from the prior."""
        stored = self._prior if weights is None else _numbers(weights, self._prior.size)
        self._weights = stored.reshape(self._prior.shape).astype(np.float64)

    def resume_curvature(self, stored: bytes | None) -> None:
        self._curvature, self.lessons = None, int(stored is not None)
        if stored is not None:
            curvature = self._summed()
            lower = np.tri(len(curvature), dtype=np.bool_)
            curvature[lower] = curvature.T[lower] = _numbers(stored, int(lower.sum()))

    def _summed(self) -> Floats:
        if self._curvature is None:
            self._curvature = np.zeros((self._weights.size,) * 2)
        return self._curvature


def _numbers(stored: bytes, count: int) -> Floats:
    numbers = np.frombuffer(stored, "<f8")
    if len(numbers) != count or not (np.abs(numbers) < 1e15).all():
        raise ValueError("the blend is damaged")
    return numbers
