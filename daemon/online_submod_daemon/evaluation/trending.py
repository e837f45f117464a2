"""The rival that any team could build: the items with the most recent likes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online_submod_daemon.files.visits import Visit

HALF_LIVES = (4, 16, 64, 256, 1024, 4096, 16_384)
"""In visits."""


def trending_hits(
    visits: Sequence[Visit],
    k: int,
    half_lives: Sequence[float] = HALF_LIVES,
    damping: float = 0.5,
) -> Iterator[NDArray[np.bool_]]:
    """For each visit and half-life, whether the top k that its user has not had hold one of its.

    A visit of n items gives each n to the power of minus `damping`.
    """
    codes: dict[str, int] = {}
    had: dict[str, list[int]] = defaultdict(list)
    rates = 1 / np.array(half_lives)[:, None]
    # log₂(count) + visit / half-life is in the order of the decayed count, and never underflows.
    levels = np.full((len(rates), len({id for visit in visits for id in visit.items})), -np.inf)
    for number, visit in enumerate(visits):
        scores = levels[:, : len(codes)].copy()
        scores[:, had[visit.user]] = -np.inf
        wanted = [codes.setdefault(id, len(codes)) for id in visit.items]
        yield tops_hold(scores, wanted, k)
        added = number * rates - damping * np.log2(len(wanted))
        levels[:, wanted] = np.logaddexp2(levels[:, wanted], added)
        had[visit.user] += wanted


def tops_hold(scores: NDArray[Any], wanted: Sequence[int], k: int) -> NDArray[np.bool_]:
    """For each row, whether its k highest finite scores include a `wanted` column.

    Ties go to the later column, and a column past the last is an item that does not exist yet.
    """
    columns = np.array(sorted((each for each in wanted if each < scores.shape[1]), reverse=True))
    hits = np.zeros(len(scores), np.bool_)
    for number, row in enumerate(scores if len(columns) else ()):
        best = columns[row[columns].argmax()]
        ahead = np.count_nonzero(row[:best] > row[best]) + np.count_nonzero(
            row[best + 1 :] >= row[best]
        )
        hits[number] = ahead < k and row[best] > -np.inf
    return hits
