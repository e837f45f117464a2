"""What a catalogue keeps so that a query needs no exact pass: 8-bit codes and running moments."""

import math
from collections.abc import Iterable
from itertools import islice

import numpy as np

from online_submod.ipe.quantized import QuantizedIPE, Scan
from online_submod.ipe.simd import CEILING_SCALE, QUERY_SCALE
from online_submod.kernels.arrays import Floats, Floats32, Ints
from online_submod.store.moments import Moments
from online_submod.store.table import Table

SHARED_SCANS = 32  # Each holds 2.5 bytes per item until its select comes.
_MAX_CHANGED = 4096  # Past this many changed rows, mending a scan is no cheaper than a new one.
_MOST_PREPARED = 2048  # Dimensions.


class Estimates:
    """Follows a table whose dimension is known. Moments start with the first query to need them."""

    def __init__(self, items: Table) -> None:
        self._items = items
        self._ipe = QuantizedIPE(items.vectors[:0], eps=math.inf, directions=True)
        self._moments: Moments | None = None
        self._scored = False
        self._expected: dict[bytes, Floats] = {}
        self._scanned: dict[bytes, Scan] = {}
        self._changed: list[int] = []  # Rows, since those scans.

    def prepare(self) -> None:
        """Build the moments now, if a query would, and unless they make each write dear."""
        if self._moments is None and self._ipe.dimension <= _MOST_PREPARED and self.pay_off():
            self._moments = Moments(self._items)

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
        if self._scanned:
            self._note_changes([row])

    def enter_many(self, rows: Ints, vectors: Floats32) -> None:
        """Call after rows have been filled in bulk."""
        items = self._items
        self._ipe.extend(items.rows)
        self._ipe.update_many(rows, vectors)
        self._scored = self._scored or bool(items.scores[rows].any())
        if self._moments:
            self._moments.enter_many(rows)
        if self._scanned:
            self._note_changes(rows.tolist())

    def delete(self, row: int) -> None:
        self.withdraw(row)
        self._ipe.delete(row)

    def pay_off(self) -> bool:
        return Moments.pay_off(self._items)

    def scale(self, unit: Floats) -> tuple[float, float, float] | None:
        self._moments = self._moments or Moments(self._items)
        return self._moments.scale(unit)

    def expect(self, units: Iterable[Floats]) -> None:
        """The first of these queries to need a scan will make it for all of them."""
        self._expected = {_key(unit): unit for unit in islice(units, SHARED_SCANS)}
        self._scanned = {}

    def slack(self, rows: Ints) -> Floats:
        """How far each row's ceiling may lie above its cosine."""
        return 2 * self._ipe.errors(rows) + 3 / CEILING_SCALE

    def scan(self, unit: Floats) -> Scan:
        key = _key(unit) if self._expected or self._scanned else b""
        offsets = self._items.scores if self._scored else np.empty(0)
        if (earlier := self._scanned.pop(key, None)) is not None:
            return self._ipe.rescan(earlier, unit, offsets, self._changed)
        if key not in self._expected:
            return self._ipe.scan(unit[None], offsets)[0]
        expected, self._expected = self._expected, {}
        scans = self._ipe.scan(np.array(list(expected.values())), offsets)
        self._scanned, self._changed = dict(zip(expected, scans, strict=True)), []
        return self._scanned.pop(key)

    def _note_changes(self, rows: list[int]) -> None:
        self._changed += rows
        if len(self._changed) > _MAX_CHANGED:
            self._scanned = {}


def _key(unit: Floats) -> bytes:
    """A scan serves every query that rounds to the same integers."""
    return np.rint(unit * QUERY_SCALE).tobytes()
