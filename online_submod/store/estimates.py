"""The 8-bit codes and running moments that let a query avoid an exact pass over the items."""

import math
from collections.abc import Iterable
from itertools import islice

import numpy as np

from online_submod.ipe.quantized import QuantizedIPE, Scan
from online_submod.ipe.simd import CEILING_SCALE, QUERY_SCALE
from online_submod.kernels.arrays import Floats, Floats32, Ints
from online_submod.store.moments import Moments
from online_submod.store.table import Table

# The most queries that share one scan. Each result takes 2.5 bytes per item until its select uses
# it.
SHARED_SCANS = 32
_MAX_CHANGED = 4096  # With more changed rows, patching a scan costs as much as a new one.
# The moments make each write cost d², so above this dimension they wait for a query that needs
# them.
_MAX_PREPARED_DIMENSION = 2048


class Estimates:
    """Kept in step with a table whose dimension is known. The moments are built on first use."""

    def __init__(self, items: Table) -> None:
        self._items = items
        self._ipe = QuantizedIPE(items.vectors[:0], eps=math.inf, directions=True)
        self._moments: Moments | None = None
        self._has_scores = False
        self._expected: dict[bytes, Floats] = {}
        self._scanned: dict[bytes, Scan] = {}
        self._changed: list[int] = []  # The rows written since `_scanned` was computed.

    def prepare(self) -> None:
        """Build the moments ahead of the first query, if it would use them."""
        if (
            self._moments is None
            and self._ipe.dimension <= _MAX_PREPARED_DIMENSION
            and self.is_worthwhile()
        ):
            self._moments = Moments(self._items)

    def withdraw(self, row: int) -> None:
        """Call before a row's vector or score changes."""
        if self._moments:
            self._moments.withdraw(row)

    def enter(self, row: int, new_vector: bool) -> None:
        """Call after a row's vector or score has changed."""
        if new_vector:
            self._ipe.extend(self._items.rows)
            self._ipe.update(row, self._items.vectors[row])
        if self._items.scores[row]:
            self._has_scores = True
        if self._moments:
            self._moments.enter(row)
        if self._scanned:
            self._note_changes([row])

    def enter_many(self, rows: Ints, vectors: Floats32) -> None:
        """Call after rows have been filled in bulk."""
        items = self._items
        self._ipe.extend(items.rows)
        self._ipe.update_many(rows, vectors)
        self._has_scores = self._has_scores or bool(items.scores[rows].any())
        if self._moments:
            self._moments.enter_many(rows)
        if self._scanned:
            self._note_changes(rows.tolist())

    def delete(self, row: int) -> None:
        self.withdraw(row)
        self._ipe.delete(row)

    def is_worthwhile(self) -> bool:
        """Whether the table is large enough for estimates to beat an exact pass."""
        return Moments.is_worthwhile(self._items)

    def scale(self, unit: Floats) -> tuple[float, float, float] | None:
        """Return `Moments.scale(unit)`, building the moments if necessary."""
        self._moments = self._moments or Moments(self._items)
        return self._moments.scale(unit)

    def expect(self, units: Iterable[Floats]) -> None:
        """Announce coming queries. The first of them to need a scan computes it for all of them."""
        self._expected = {_key(unit): unit for unit in islice(units, SHARED_SCANS)}
        self._scanned = {}

    def slack(self, rows: Ints) -> Floats:
        """Return the most by which each row's ceiling can exceed its cosine."""
        return 2 * self._ipe.errors(rows) + 3 / CEILING_SCALE

    def scan(self, unit: Floats) -> Scan:
        """Return the query's scan, reusing a shared one if `expect` announced the query."""
        key = _key(unit) if self._expected or self._scanned else b""
        offsets = self._items.scores if self._has_scores else np.empty(0)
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
    """Identify a query by its rounded integers, which are all that a scan depends on."""
    return np.rint(unit * QUERY_SCALE).tobytes()
