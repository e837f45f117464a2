"""The blend's linear weights, and how a lesson updates them.

Which features matter differs between feeds (recency for news, sequence for a shop), and between
newcomers and regulars. So the linear model has a weight for each pair of a feature and a component
of the visitor's context. Each lesson takes one online Newton step on the softmax loss, with a
Hessian that is summed over lessons and decays slowly. `network.py` learns the residual.
"""

import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from online_submod.kernels.arrays import Floats, Floats32
from online_submod.personal.blend.lesson import Lesson
from online_submod.personal.blend.network import (
    AVERAGE,
    LATEST,
    new_network,
    train,
    units_of,
)

INVERT_EVERY = 32
"""Lessons between inversions of the Hessian. A snapshot must be taken at a multiple of it."""
_KEPT = 0.9998**INVERT_EVERY
_RIDGE = 20.0
_LONGEST_STEP = 1.0
_TRUSTED_AFTER = 64


class Snapshot(NamedTuple):
    """All that a blend has learnt. `weights` has the shape (context components, features)."""

    lessons: int
    features: list[str]
    weights: Floats
    hessian: Floats32
    network: Floats32


class Blend:
    """Scores candidates. `priors` gives the features' first weights, and `fixed` ones keep them."""

    def __init__(self, priors: Mapping[str, float], fixed: Collection[str], contexts: int) -> None:
        self.features, self.lessons = list(priors), 0
        self.on_lesson: Callable[[Lesson], None] | None = None
        """Called with each lesson after the blend has learnt from it."""
        self._priors = np.zeros((contexts, len(priors)))
        self._priors[0], self._contexts = list(priors.values()), contexts
        self._is_tuned = np.array([name not in fixed for name in priors])
        self.resume(None)

    @property
    def nbytes(self) -> int:
        return self._network.nbytes + (8 * self._weights.size**2 if self.lessons else 0)

    def weights_for(self, context: Floats32) -> Floats:
        """The linear weight of each feature in this context, without the network's part."""
        weights: Floats = context @ self._trusted_weights
        return weights

    def scores(self, features: Floats32, context: Floats32) -> Floats:
        """For each candidate, the log odds, up to a constant, that it is the next like."""
        return _scores(features, context, self._trusted_weights, self._network[AVERAGE])

    def learn(self, lesson: Lesson) -> None:
        features, context = lesson.codes * (lesson.steps * self._is_tuned), lesson.context
        scores = (
            _scores(features, context, self._weights, self._network[LATEST]) + lesson.log_stands_for
        )
        # The floor keeps the products below from being subnormal, which is slow.
        odds = np.exp(np.maximum(scores - scores.max(), -25))
        chances = (odds / odds.sum()).astype(np.float32)
        errors = lesson.wanted - chances
        self.lessons += 1
        spread = (features - chances @ features) * np.sqrt(chances)[:, None]
        self._add_curvature((context[:, None] * spread[:, None]).reshape(len(spread), -1))
        step = self._inverse @ (context[:, None] * (errors @ features)).ravel()
        step /= max(1.0, math.sqrt(step @ step) / _LONGEST_STEP)
        self._weights += step.reshape(self._weights.shape)
        train(self._network, features, context, errors, self.lessons)
        if self.on_lesson is not None:
            self.on_lesson(lesson)

    def snapshot(self) -> Snapshot:
        return Snapshot(self.lessons, self.features, self._weights, self._hessian, self._network)

    def resume(self, earlier: Snapshot | None) -> None:
        """Continue from a snapshot, or from the priors if it is None.

        Features are matched by name, so a snapshot still opens after an adviser is added or
        removed.
        """
        inputs = [*self.features, *(f"context {part}" for part in range(self._contexts))]
        self._weights, self._network = self._priors.copy(), new_network(inputs)
        self._network[:, np.flatnonzero(~self._is_tuned)] = 0
        self._hessian = self._inverse = np.zeros((0, 0), np.float32)
        self.lessons = 0 if earlier is None else earlier.lessons
        if earlier is None:
            return
        shared = [name for name in self.features if name in earlier.features]
        ours, theirs = (
            np.array([names.index(name) for name in shared], np.int64)
            for names in (self.features, earlier.features)
        )
        self._weights[:, ours] = earlier.weights[:, theirs]
        if len(earlier.network):
            self._network[:, ours] = earlier.network[:, theirs]
            self._network[:, len(self.features) :] = earlier.network[:, len(earlier.features) :]
        if len(earlier.hessian):
            parts = np.arange(self._contexts)[:, None]
            ours = (parts * len(self.features) + ours).ravel()
            theirs = (parts * len(earlier.features) + theirs).ravel()
            self._hessian = np.zeros((self._weights.size,) * 2, np.float32)
            self._hessian[np.ix_(ours, ours)] = earlier.hessian[np.ix_(theirs, theirs)]
            self._invert()

    @property
    def _trusted_weights(self) -> Floats:
        """The weights, shrunk towards the priors at first, since a few lessons would overfit."""
        if self.lessons >= _TRUSTED_AFTER:
            return self._weights
        return self._priors + (self._weights - self._priors) * (self.lessons / _TRUSTED_AFTER)

    def _add_curvature(self, spread: Floats32) -> None:
        is_first = not len(self._hessian)
        if is_first:
            self._hessian = np.zeros((self._weights.size,) * 2, np.float32)
        self._hessian += np.ascontiguousarray(spread.T) @ spread
        if is_due := self.lessons % INVERT_EVERY == 0:
            self._hessian *= np.float32(_KEPT)
            self._hessian[np.abs(self._hessian) < 1e-20] = 0  # Subnormal numbers are slow.
        if is_due or is_first or self.lessons < INVERT_EVERY:
            self._invert()

    def _invert(self) -> None:
        """Invert the Hessian plus a ridge.

        Only the lower triangle is read, since the daemon stores no more than that. Features that
        have never varied are left out of the inversion, as their block is just the ridge.
        """
        [varied] = np.nonzero(self._hessian.diagonal())
        lower = np.tril(self._hessian[np.ix_(varied, varied)]).astype(np.float64)
        whole = lower + np.tril(lower, -1).T + _RIDGE * np.eye(len(varied))
        self._inverse = np.eye(len(self._hessian), dtype=np.float32) / np.float32(_RIDGE)
        self._inverse[np.ix_(varied, varied)] = np.linalg.inv(whole)


def _scores(features: Floats32, context: Floats32, weights: Floats, network: Floats32) -> Floats:
    linear = features @ (context @ weights).astype(np.float32)
    return np.asarray(linear + units_of(network, features, context) @ network[-1], np.float64)
