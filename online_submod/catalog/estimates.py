"""What a catalogue keeps so that a query needs no exact pass: 8-bit codes and running moments."""

import math

import numpy as np

from online_submod.arrays import Floats, Floats32, Ints
from online_submod.catalog.items import Items
from online_submod.catalog.moments import Moments
from online_submod.ipe.quantized import QuantizedIPE
from online_submod.relevance import EstimatedRelevance


class Estimates:
    """Follows a table whose dimension is known. Moments start with the first query to need them."""

    def __init__(self, items: Items) -> None:
        self._items = items
        self._ipe = QuantizedIPE(items.vectors[:0], eps=math.inf, directions=True)
        self._moments: Moments | None = None
        self._scored = False

    def withdraw(self, row: int) -> None:
        """Call before a row's vector or score changes."""
        if self._moments:
            self._moments.withdraw(row)

    def enter(self, row: int, new_vector: bool) -> None:
        """Call after the change."""
        if new_vector:
            self._ipe.extend(self._items.rows)
            self._ipe.update(row, self._items.vectors[row])
        if self._items.scores[row]:
            self._scored = True
        if self._moments:
            self._moments.enter(row)

    def enter_many(self, rows: Ints, vectors: Floats32) -> None:
        """Call after rows have been filled in bulk."""
        items = self._items
        self._ipe.extend(items.rows)
        self._ipe.update_many(rows, vectors)
        self._scored = self._scored or bool(items.scores[rows].any())
        if self._moments:
            for row in rows.tolist():
                self._moments.enter(row)

    def delete(self, row: int) -> None:
        self.withdraw(row)
        self._ipe.delete(row)

    def pay_off(self) -> bool:
        return Moments.pay_off(self._items)

    def scale(self, unit: Floats) -> tuple[float, float] | None:
        self._moments = self._moments or Moments(self._items)
        return self._moments.scale(unit)

    def relevance(self, unit: Floats) -> EstimatedRelevance:
        offsets = self._items.scores if self._scored else np.empty(0)
        return EstimatedRelevance(self._items, self._ipe, unit, offsets)
