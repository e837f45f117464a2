"""The most liked places at each half-life, kept in order so that a select reads few counts."""

import numpy as np

from online_submod.kernels.arrays import Floats, Ints
from online_submod.kernels.jit import brief_kernel

SIZE = 256


class Leaders:
    """A row of places for each half-life, lowest count first. No other place has a higher one.

    It follows from the counts, so it is not stored.
    """

    def __init__(self) -> None:
        self._places: Ints | None = None

    def among(self, trends: Floats, count: int) -> Ints:
        """Those of the first `count` places. Empty where these are too few to be worth it."""
        if count <= 2 * SIZE:
            return np.zeros((trends.shape[1], 0), np.int64)
        if self._places is None:
            self._places = np.argsort(trends[:count], axis=0)[-SIZE:].T.copy()
        return self._places

    def rise(self, trends: Floats, places: Ints) -> None:
        """Call after the counts of these places have risen."""
        if self._places is not None:
            promote(self._places, trends, places)

    def fall(self, place: int) -> None:
        if self._places is not None and place in self._places:
            self._places = None


@brief_kernel
def promote(leaders: Ints, trends: Floats, places: Ints) -> None:
    for each in range(len(leaders)):
        order, trend = leaders[each], trends[:, each]
        outsiders = [place for place in places if place not in order]
        if len(outsiders) < len(places):
            _settle(order, trend)
        for place in outsiders:
            if trend[place] > trend[order[0]]:
                order[0] = place
                _settle(order, trend)


@brief_kernel
def _settle(order: Ints, trend: Floats) -> None:
    """An insertion sort from the top, which is quick when only a few have risen."""
    for start in range(len(order) - 2, -1, -1):
        place, at = order[start], start
        while at + 1 < len(order) and trend[order[at + 1]] < trend[place]:
            order[at] = order[at + 1]
            at += 1
        order[at] = place
