"""The cosines of the items with a query: exact for some rows, or bounded for all by one scan."""

from functools import cached_property

import numpy as np

from online_submod.ipe.quantized import Scan
from online_submod.ipe.simd import CEILING_SCALE
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.store.estimates import Estimates
from online_submod.store.table import Table

# Scanning a row's codes is about this many times cheaper than an exact product with its vector.
_SCAN_SPEEDUP = 32


class Query:
    """A unit query over a table. `estimates` is None if the table is too small to scan."""

    def __init__(self, items: Table, unit: Floats, estimates: Estimates | None) -> None:
        self.items, self.unit = items, unit
        self.estimates = estimates if estimates is not None and estimates.is_worthwhile() else None

    def cosines(self, rows: Ints) -> Floats:
        """Return the exact cosines, with 0 for an item without a vector."""
        return self.items.cosines(rows, self.unit)

    def should_scan(self, count: int) -> bool:
        """Whether scanning every row's codes is cheaper than `count` exact cosines."""
        return self.estimates is not None and count * _SCAN_SPEEDUP > len(self.items)

    @cached_property
    def scan(self) -> Scan:
        assert self.estimates is not None
        return self.estimates.scan(self.unit)

    def at_least(self, rows: Ints, floor: float) -> Mask:
        """Return which rows have a vector whose cosine is at least `floor`. The answer is exact."""
        passed = self.items.has_vector[rows]
        doubtful = passed.copy()
        if self.estimates is not None and self.should_scan(len(rows)):
            rows = rows * passed  # A row without a vector may lie past the end of the scan.
            ceilings = self.scan.ceilings[rows] / CEILING_SCALE
            passed &= ceilings >= floor
            doubtful = passed & (ceilings < floor + self.estimates.slack(rows))
        [unsure] = np.nonzero(doubtful)
        passed[unsure] = self.cosines(rows[unsure]) >= floor
        return passed
