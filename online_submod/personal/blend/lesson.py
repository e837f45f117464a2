"""A lesson is one training example: what a visit liked, with a sample of the other candidates.

The blend learns from lessons alone, and they are small enough to store. So a restart or a replica
replays them, and the much larger blend need not be written after each one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from online_submod.kernels.arrays import Floats, Floats32, Ints
from online_submod.kernels.jit import brief_kernel

_MOST_LIKES, _MOST_DISLIKES, _SAMPLE = 8, 4, 12


class Lesson(NamedTuple):
    """Features are quantised to 8 bits: those of sampled candidate i are `codes[i] * steps`."""

    context: Floats32
    codes: NDArray[np.int8]
    steps: Floats32
    wanted: Floats32
    """Each sampled candidate's share of the visit's likes, which is the softmax's target."""
    log_stands_for: Floats32
    """Each one's log importance weight: how many candidates it represents in the softmax."""


def lesson_of(
    features: Floats32, scores: Floats, wanted: Floats, context: Floats32, seed: int
) -> Lesson:
    """Make a lesson. `wanted` is each candidate's strength of like or dislike, or else 0.

    At least one candidate must be liked.
    """
    # Multiples of the golden ratio spread evenly over [0, 1), and need no random state.
    start = seed * 0.6180339887498949 % 1
    chosen, log_stands_for = sample(scores, wanted, start, _SAMPLE)
    sampled, liked = features[chosen], np.maximum(wanted[chosen], 0)
    steps = np.maximum(np.abs(sampled).max(axis=0), np.float32(1e-6)) / np.float32(127)
    return Lesson(
        context,
        np.rint(sampled / steps).astype(np.int8),
        steps,
        (liked / liked.sum()).astype(np.float32),
        log_stands_for,
    )


@brief_kernel
def sample(scores: Floats, wanted: Floats, start: float, size: int) -> tuple[Ints, Floats32]:
    """Choose a lesson's candidates, and return their indexes and log importance weights.

    Likes, dislikes and the rest are each sampled systematically, from the offset `start`. About
    `size` of the rest are drawn, in proportion to their softmax probabilities under `scores`.
    Weighting each by the inverse of its chance of being drawn estimates the softmax's sum without
    bias.
    """
    chances = np.exp(scores - scores.max()) * (wanted == 0)
    chances *= size / max(chances.sum(), 1e-300)
    like_step = _MOST_LIKES / max((wanted > 0).sum(), 1)
    dislike_step = _MOST_DISLIKES / max((wanted < 0).sum(), 1)
    chosen, logs, count = np.empty(len(scores), np.int64), np.zeros(len(scores), np.float32), 0
    reached = np.full(3, start)
    for i in range(len(scores)):
        kind = 1 + (wanted[i] > 0) - (wanted[i] < 0)
        step = (dislike_step, chances[i], like_step)[kind]
        if np.floor(reached[kind] + step) > np.floor(reached[kind]):
            chosen[count], logs[count] = i, -np.log(min(step, 1.0))
            if wanted[i] < 0:  # A dislike weighs as much as if the blend had ranked it first.
                logs[count] = scores.max() - scores[i]
            count += 1
        reached[kind] += step
    return chosen[:count], logs[:count]
