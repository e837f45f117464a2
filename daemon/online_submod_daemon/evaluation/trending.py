"""The trending baseline: the items with the highest exponentially decayed count of likes."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online_submod_daemon.evaluation.repeats import HiddenItems, Hiding
from online_submod_daemon.files.interactions.visits import Visit

HALF_LIVES = (4, 16, 64, 256, 1024, 4096, 16_384)
"""The half-lives that are tried, measured in visits."""


def trending_hits(
    visits: Sequence[Visit],
    k: int,
    half_lives: Sequence[float] = HALF_LIVES,
    damping: float = 0.5,
) -> Iterator[NDArray[np.bool_]]:
    """For each visit and half-life, whether the top k items new to the user hold a like."""
    return (hits for hits, _ in trending_outcomes(visits, k, half_lives, damping))


def trending_outcomes(
    visits: Sequence[Visit],
    k: int,
    half_lives: Sequence[float] = HALF_LIVES,
    damping: float = 0.5,
    hiding: Hiding = math.inf,
) -> Iterator[tuple[NDArray[np.bool_], NDArray[np.bool_]]]:
    """For each visit and half-life, whether the top k hold a liked item, and a disliked one.

    A visit with n likes adds strength * n ** -damping to the count of each. Other actions add
    nothing, but hide their items from the user as a personal feed would.
    """
    codes: dict[str, int] = {}
    hidden, rates = HiddenItems(hiding), 1 / np.array(half_lives)[:, None]
    # A level is log₂(decayed count) + visit number / half-life. Levels sort as the decayed counts
    # do, but need no update as time passes, and never underflow.
    items = {id for visit in visits for id, _ in visit.all_actions}
    levels = np.full((len(rates), len(items)), -np.inf)
    for number, visit in enumerate(visits):
        scores = levels[:, : len(codes)].copy()
        scores[:, [codes[id] for id in hidden.before(visit)]] = -np.inf
        for id, _ in visit.all_actions:
            codes.setdefault(id, len(codes))
        yield (
            tops_hold(scores, [codes[id] for id in visit.items], k),
            tops_hold(scores, [codes[id] for id in visit.disliked], k),
        )
        if likes := visit.likes:
            liked = [codes[id] for id in likes]
            added = number * rates - damping * np.log2(len(liked)) + np.log2([*likes.values()])
            levels[:, liked] = np.logaddexp2(levels[:, liked], added)
        hidden.add(visit)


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
