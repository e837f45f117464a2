"""Which noisy counts are significant, alone or pooled over similar items."""

import math
from statistics import NormalDist

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.privacy.counts.histogram import Noisy
from online_submod.privacy.counts.memory import top_indexes
from online_submod.store.table import Table

FALSE_DISCOVERIES = 0.05

_MOST_TESTED = 1000
_MOST_NUMBERS = 2**21  # The most vector components that one regression reads.


def discoveries(noisy: Noisy) -> Mask:
    """The counts that stand out above the noise, by the procedure of Benjamini and Hochberg.

    >>> discoveries(Noisy(np.array([30.0, 4.0, -2.0, 12.0]), 5.0)).tolist()
    [True, False, False, True]
    """
    counts, normal = noisy.counts, NormalDist(0, noisy.deviation or 1)
    bar, hopeful = math.inf, counts[counts >= normal.inv_cdf(1 - FALSE_DISCOVERIES)]
    for rank, count in enumerate(hopeful[top_indexes(hopeful, _MOST_TESTED)].tolist(), 1):
        if normal.cdf(-count) <= FALSE_DISCOVERIES * rank / len(counts):
            bar = count
    return counts >= bar


def pooled(items: Table, rows: Ints, counts: Floats) -> Floats:
    """How far each item's topics and vector put it above the mean count.

    Fifty items of one subject may each be lost in the noise while their sum is not.
    """
    centred = counts - counts.mean()
    return _by_topic(items, rows, centred) + _by_vector(items, rows, centred)


def _by_topic(items: Table, rows: Ints, centred: Floats) -> Floats:
    """For each item, the mean over its topics of each topic's mean count, if significant."""
    topics = items.topics
    owners, codes, shares = topics.entries_of(rows)
    if not len(codes):
        return np.zeros(len(rows))
    width = len(topics.vocabulary.names)
    sums = np.bincount(codes, shares * centred[owners], width)
    sizes = np.bincount(codes, shares**2, width)
    held, means = sizes > 0, np.zeros(width)
    standing = discoveries(Noisy(sums[held] / np.sqrt(sizes[held]), float(centred.std())))
    means[held] = sums[held] / sizes[held] * standing
    return topics.dot(rows, means) / np.maximum(topics.dot(rows, np.ones(width)), 1)


def _by_vector(items: Table, rows: Ints, centred: Floats) -> Floats:
    """Predict counts from vectors: one step of partial least squares, shrunk by James-Stein."""
    with_vector, fit = np.flatnonzero(items.has_vector[rows]), np.zeros(len(rows))
    if len(with_vector) < 2:
        return fit
    sample = with_vector[
        top_indexes(np.abs(centred[with_vector]), _MOST_NUMBERS // items.vectors.shape[1])
    ]
    units, values = items.units(rows[sample]), centred[sample] - centred[sample].mean()
    middle = units.mean(axis=0)
    units -= middle
    # Not `@`, because BLAS may sum in a different order each time.
    direction = np.einsum("ij,i->j", units, values)
    found, by_chance = (direction**2).sum(), np.einsum("ij,ij,i->", units, units, values**2)
    if found > by_chance:
        slope = (found - by_chance) / (np.einsum("ij,j->i", units, direction) ** 2).sum()
        fit[with_vector] = slope * (
            items.cosines(rows[with_vector], direction) - (middle * direction).sum()
        )
    return fit
