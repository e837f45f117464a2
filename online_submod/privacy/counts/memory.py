"""Sums of released counts at several rates of forgetting, and the choice among those rates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from online_submod.kernels.arrays import Floats, Floats32, Ints
from online_submod.privacy.counts.histogram import Noisy
from online_submod.store.sparse import name_bytes
from online_submod.store.table import Id

MEMORIES = (1, 2, 4, 8, 16, 64, 256)
"""Each release multiplies the sums of a memory m by 1 - 1/m, so it holds about m releases."""
MAX_NAMES = 8192

_KEEP = 1 - 1 / np.array(MEMORIES)
_KEEP_MERIT = 0.95
_MARGIN = 0.25  # The lead that a shorter memory needs, in standard deviations of a merit's noise.
_NOTHING = (0.0,) * len(MEMORIES)


class Race(Struct, frozen=True, array_like=True):
    """The contest between the `MEMORIES`. Each has the variance of its sums' noise, and a merit.

    A memory's merit is a decaying sum of what its lists have earned, and a list earns its items'
    counts in the next release. `doubt` is the variance of a merit.
    """

    variances: tuple[float, ...] = _NOTHING
    merits: tuple[float, ...] = _NOTHING
    doubt: float = 0.0

    @property
    def leader(self) -> int:
        """The index of the longest memory that no other is clearly ahead of."""
        enough = max(self.merits) - _MARGIN * self.doubt**0.5
        return int(np.flatnonzero(np.array(self.merits) >= enough)[-1])


class DecayedCounts(NamedTuple):
    """`sums` has the shape (names, memories). A name that is not listed has sums of 0."""

    names: Sequence[Id] = ()
    sums: Floats32 = np.zeros((0, len(MEMORIES)), np.float32)
    race: Race = Race()

    @property
    def nbytes(self) -> int:
        return self.sums.nbytes + sum(name_bytes(name) + 8 for name in self.names)

    def estimates(self, names: Sequence[Id]) -> Noisy:
        """The leading memory's sums for these names."""
        leader = self.race.leader
        return Noisy(self._sums_of(names)[:, leader], self.race.variances[leader] ** 0.5)

    def after(
        self, names: Sequence[Id], release: Noisy, slots: int, most_kept: float
    ) -> tuple["DecayedCounts", float]:
        """The memory with one more release, and what the leader's list earned in that release.

        No sum keeps more than the share `most_kept` of its past. Only the `MAX_NAMES` names that
        stand out most from the noise are remembered.
        """
        race, sums, variance = self.race, self._sums_of(names), release.deviation**2
        earned = np.array([release.counts[top_indexes(column, slots)].sum() for column in sums.T])
        keep = np.minimum(_KEEP, most_kept)
        variances = np.array(race.variances) * keep**2 + variance
        merits = np.array(race.merits) * _KEEP_MERIT + earned
        doubt = race.doubt * _KEEP_MERIT**2 + variance * min(slots, len(names))
        sums = sums * keep + release.counts[:, None]
        kept = np.sort(top_indexes((sums**2 / variances).max(axis=1), MAX_NAMES))
        later = Race(tuple(variances.tolist()), tuple(merits.tolist()), doubt)
        memory = DecayedCounts(
            [names[at] for at in kept.tolist()], sums[kept].astype(np.float32), later
        )
        return memory, float(earned[race.leader])

    def _sums_of(self, names: Sequence[Id]) -> Floats:
        index_of = {name: index for index, name in enumerate(self.names)}
        padded = np.vstack([self.sums, _NOTHING])
        return padded[np.array([index_of.get(name, -1) for name in names], np.int64)]


def top_indexes(values: Floats, count: int) -> Ints:
    """The indexes of the `count` highest values, highest first. Ties go to the lower index."""
    contenders = np.arange(len(values))
    if len(values) > count:
        contenders = np.flatnonzero(values >= np.partition(values, -count)[-count])
    return contenders[np.argsort(-values[contenders], kind="stable")[:count]]
