"""From jobs to noisy counts. A job moves the counts by no more than its weight, in L2 length."""

import math
from typing import NamedTuple

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.privacy.gaussian import discrete_gaussians
from online_submod.privacy.jobs import ALLOWANCE, JobColumns
from online_submod.privacy.ledger import Ledger
from online_submod.privacy.randomness import Randomness
from online_submod.privacy.scores import exposure, known, totals
from online_submod.privacy.zcdp import variance_for
from online_submod.store.table import Id, Table

_ROOM_FOR_ROUNDING = 1 - 1e-12
_SATISFIED = 0.5  # A like of this strength or more satisfies its job.


class Cells(NamedTuple):
    """The items and topics that get a count, wanted or not. This must not depend on feedback."""

    rows: Ints
    ids: list[Id]
    topics: list[str]


class Noisy(NamedTuple):
    """Counts, and the standard deviation of their noise. The unit of both is one user's weight."""

    counts: Floats
    deviation: float


def histogram(
    items: Table, cells: Cells, jobs: JobColumns, chosen: Mask, shown: Ints, repeats: float
) -> Ints:
    """The exact counts of the items, and then of the topics. A job of n likes gives each 1/√n.

    A like is a repeat if its job was already satisfied higher up in the list of rows `shown`. It is
    then multiplied by `repeats`: at 1 the counts are popularity, and at 0 marginal gain. `repeats`
    is at most 1, so it cannot raise a job's sensitivity.
    """
    counted = np.zeros(items.rows, np.bool_)
    counted[cells.rows] = True
    rows = [items.row_of.get(name) for name in jobs.liked.names]
    liked = known(jobs.liked, chosen, [r if r is not None and counted[r] else None for r in rows])
    index_of = {name: index for index, name in enumerate(cells.topics)}
    topics = known(jobs.topics, chosen, [index_of.get(str(name)) for name in jobs.topics.names])
    likes = liked.values * jobs.for_liked[liked.jobs]
    penalties = np.where(chosen, jobs.penalties.clip(0), 0.0)

    # Clip each job's vector of likes, topics and penalties to an L2 length of its weight.
    squares = penalties**2 * np.array([len(each) for each in jobs.shown], np.int64)[jobs.lists]
    squares += np.bincount(liked.jobs, likes**2, len(squares))
    squares += np.bincount(topics.jobs, topics.values**2, len(squares))
    scales = np.minimum(_ROOM_FOR_ROUNDING * jobs.weights / np.sqrt(squares.clip(1)), 1)

    position = np.full(items.rows, len(shown))
    position[shown] = np.arange(len(shown))
    satisfies = (liked.values >= _SATISFIED) & (jobs.penalties[liked.jobs] < 0)
    first = np.full(len(squares), len(shown))
    np.minimum.at(first, liked.jobs[satisfies], position[liked.codes[satisfies]])
    likes *= np.where(position[liked.codes] > first[liked.jobs], repeats, 1.0)

    by_row = totals(liked.codes, likes * scales[liked.jobs], items.rows)
    by_row -= exposure(items, jobs, penalties * scales)
    by_topic = totals(topics.codes, topics.values * scales[topics.jobs], len(index_of))
    return np.concatenate([by_row[cells.rows], by_topic]).astype(np.int64)


def with_noise(exact: Ints, ledger: Ledger, randomness: Randomness) -> Noisy:
    """Spend all of the ledger's ρ on counts that one user moves by `ALLOWANCE` at most."""
    deviation = deviation_for(ledger.max_rho)
    ledger.charge_rho(ALLOWANCE**2 / (2 * deviation**2))
    # The noise is keyed by the exact counts, so different counts never get the same noise.
    stream = randomness.derive(b"%d" % deviation, exact.astype("<i8").tobytes())
    noisy = exact + discrete_gaussians(deviation, len(exact), stream)
    return Noisy(noisy / ALLOWANCE, deviation / ALLOWANCE)


def deviation_for(rho: float) -> int:
    """The least whole deviation at which noise on a sensitivity of `ALLOWANCE` costs `rho`."""
    return math.isqrt(variance_for(rho, 1, ALLOWANCE) - 1) + 1
