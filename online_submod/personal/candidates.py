"""Kernels that find the advisers' candidates: the eligible rows with the highest values."""

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.kernels.jit import kernel

NEVER = -1
"""In place of a row, a place or a visit: there is none."""
_BLOCK = 64


@kernel
def highest(values: Floats, rows: Ints, eligible: Mask, arrivals: Ints, count: int) -> Ints:
    """The eligible rows with the `count` highest values, of which ties go to the later arrival.

    `values[i]` is that of `rows[i]`, which may be NEVER, or of row i if `rows` is empty.
    """
    best, levels, size = np.empty(count, np.int64), np.empty(count), 0
    bar = -np.inf
    for i in range(len(values) - 1, -1, -1):
        if values[i] < bar or values[i] == -np.inf:
            continue
        row = rows[i] if len(rows) else i
        if row == NEVER or not eligible[row]:
            continue
        at = size
        while at and (values[i], arrivals[row]) > (levels[at - 1], arrivals[best[at - 1]]):
            if at < count:
                best[at], levels[at] = best[at - 1], levels[at - 1]
            at -= 1
        if at < count:
            best[at], levels[at] = row, values[i]
            size = min(size + 1, count)
            if size == count:
                bar = levels[-1]
    return best[:size]


@kernel
def newest(eligible: Mask, arrivals: Ints, count: int) -> Ints:
    """The eligible rows that arrived last. Where rows ascend by arrival, it opens few blocks."""
    rows, size, bar = np.empty(count + _BLOCK + 1, np.int64), 0, -1
    for stop in range(len(eligible), 0, -_BLOCK):
        start, latest = max(stop - _BLOCK, 0), -1
        for row in range(np.uintp(start), np.uintp(stop)):
            latest = max(latest, arrivals[row])
        for row in range(start, stop if latest > bar else 0):
            rows[size] = row
            size += eligible[row] and arrivals[row] > bar
        if size > count or not start:
            kept = rows[:size][np.argsort(-arrivals[rows[:size]])[:count]]
            rows[: len(kept)], size = kept, len(kept)
            bar = arrivals[kept[-1]] if size == count else -1
    return rows[:size]


@kernel
def most_liked(
    trends: Floats,
    leaders: Ints,
    links: tuple[Ints, Ints],
    eligible: Mask,
    arrivals: Ints,
    count: int,
) -> Ints:
    """`highest` at each half-life, end to end. `links` gives rows by place, and places by row."""
    (rows, places), found, size = links, np.empty(len(leaders) * count, np.int64), 0
    for each in range(len(leaders)):
        trend, best = trends[:, each], found[:0]
        if leaders.shape[1] > count:
            best = highest(trend[leaders[each]], rows[leaders[each]], eligible, arrivals, count)
        if len(best) < count or trend[places[best[-1]]] <= trend[leaders[each, 0]]:
            best = highest(trend.copy(), rows, eligible, arrivals, count)
        found[size : size + len(best)] = best
        size += len(best)
    return found[:size]
