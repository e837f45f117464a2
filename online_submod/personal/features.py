"""Kernels that work out what the advisers know of each candidate."""

import math

import numpy as np

from online_submod.kernels.arrays import Floats, Floats32, Ints
from online_submod.kernels.jit import kernel, summing_kernel
from online_submod.kernels.prefetch import ROWS_AHEAD, prefetch_row
from online_submod.personal.candidates import NEVER
from online_submod.personal.counts import kept_share

_LEAST_SHARE = 0.001
_FAINTEST = -80.0  # As a power of two: a share this small changes no score.


@kernel
def of_shares(shares: Floats) -> Floats:
    """Logarithms multiply the evidence, and roots come nearer to adding it up.

    The columns are the logarithm of each share, that of their mean, and the root of each.
    """
    count = shares.shape[1]
    features = np.zeros((len(shares), 2 * count + 1))
    for i in range(len(shares)):
        total = 0.0
        for j in range(count):
            share = shares[i, j]
            if share > 0:
                total += share
                features[i, j] = math.log(1 + share / _LEAST_SHARE)
                features[i, count + 1 + j] = 4 * math.sqrt(share)
        if total:
            features[i, count] = math.log(1 + total / count / _LEAST_SHARE)
    return features


@kernel
def shares_of_likes(trends: Floats, totals: Floats, places: Ints) -> Floats:
    shares = np.zeros((len(places), len(totals)))
    for place in places:
        prefetch_row(trends, place)
    for i, place in enumerate(places):
        for each in range(len(totals) if place != NEVER and totals[0] > -np.inf else 0):
            power = trends[place, each] - totals[each]
            shares[i, each] = np.exp2(min(power, 0.0)) if power > _FAINTEST else 0.0
    return shares


@summing_kernel
def likeness(vectors: Floats32, inverses: Floats, rows: Ints, others: Ints) -> Floats:
    """The cosine of each of `rows` with each of `others`, to float32's precision."""
    dimension = vectors.shape[1]
    units = np.zeros((len(others) + -len(others) % 4, dimension), np.float32)
    for i, row in enumerate(others):
        for j in range(dimension):
            units[i, j] = vectors[row, j] * inverses[row]
    cosines, unit = np.empty((len(rows), len(units))), np.empty(dimension, np.float32)
    for i, row in enumerate(rows):
        prefetch_row(vectors, rows[min(i + ROWS_AHEAD, len(rows) - 1)])
        vector, inverse = vectors[row], inverses[row]
        for j in range(dimension):
            unit[j] = vector[j] * inverse
        for first in range(0, len(units), 4):
            a = b = c = d = np.float32(0)
            for j in range(dimension):
                a += units[first, j] * unit[j]
                b += units[first + 1, j] * unit[j]
                c += units[first + 2, j] * unit[j]
                d += units[first + 3, j] * unit[j]
            cosines[i, first], cosines[i, first + 1] = a, b
            cosines[i, first + 2], cosines[i, first + 3] = c, d
    return cosines


@kernel
def of_likeness(cosines: Floats, weights: Floats, dislikes: int) -> Floats:
    """Twice the cosine with the taste, the nearest like, the latest like and the nearest dislike.

    The columns of `cosines` are the likes, of which `weights` make the taste, and the dislikes.
    """
    features, likes = np.zeros((len(cosines), 4)), len(weights)
    for i in range(len(cosines)):
        for j in range(likes + dislikes):
            cosine = 2 * cosines[i, j]
            if j < likes:
                features[i, 0] += weights[j] * cosine
            column = 1 if j < likes else 3
            if j in (0, likes) or cosine > features[i, column]:
                features[i, column] = cosine
        if likes:
            features[i, 2] = 2 * cosines[i, 0]
    return features


@kernel
def of_ages(later: Ints, places: Ints, first_liked: Ints, visit: int) -> Floats:
    features = np.zeros((len(places), 3))
    for i, place in enumerate(places):
        features[i, 0] = -math.log(max(later[i], 1))
        if place == NEVER or first_liked[place] == NEVER:
            features[i, 2] = 1
        else:
            features[i, 1] = -math.log(1 + max(visit - first_liked[place], 0))
    return features


@kernel
def of_quality(
    scores: Floats,
    typical: float,
    places: Ints,
    held: tuple[Floats, Floats, Ints],
    visit: int,
    rate: float,
) -> Floats:
    (clicks, views, touched), features = held, np.zeros((len(places), 2))
    for i, place in enumerate(places):
        half = scores[i] / 2  # The sum below must not overflow.
        features[i, 0] = 4 * (half / max(abs(half) + typical / 2, 5e-324))
        if place != NEVER and (clicks[place] or views[place]):
            kept = kept_share(visit, touched[place])
            features[i, 1] = math.log((clicks[place] * kept + 2) / (views[place] * kept * rate + 2))
    return features
