"""The cosines of the items with a query: exact for some rows, or bounded for all by one scan."""

from functools import cached_property

import numpy as np

from online_submod.ipe.quantized import Scan
from online_submod.ipe.simd import CEILING_SCALE
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.store.estimates import Estimates
from online_submod.store.table import Table

_FEW = 32  # Exact products with one row in this many cost less than a scan of all the codes.


class Query:
    def __init__(self, items: Table, unit: Floats, estimates: Estimates | None) -> None:
        self.items, self.unit = items, unit
        self.estimates = estimates if estimates is not None and estimates.pay_off() else None

    def cosines(self, rows: Ints) -> Floats:
        """0 for an item without a vector."""
        return self.items.cosines(rows, self.unit)

    def should_scan(self, count: int) -> bool:
        """Whether the scan is the cheaper way to look at `count` rows."""
        return self.estimates is not None and count * _FEW > len(self.items)

    @cached_property
    def scan(self) -> Scan:
        assert self.estimates is not None
        return self.estimates.scan(self.unit)

    def at_least(self, rows: Ints, floor: float) -> Mask:
        """Which of the rows have a vector, and a cosine of `floor` or more."""
        passed = self.items.has_vector[rows]
        doubtful = passed.copy()
        if self.estimates is not None and self.should_scan(len(rows)):
            rows = rows * passed  # A row without a vector may lie past the end of the scan.
            ceilings = self.scan.ceilings[rows] / CEILING_SCALE
            passed &= ceilings >= floor
            doubtful = passed & (ceilings < floor + self.estimates.slack(rows))
        [places] = np.nonzero(doubtful)
        passed[places] = self.cosines(rows[places]) >= floor
        return passed
