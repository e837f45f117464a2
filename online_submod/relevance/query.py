"""The cosines of the items with a query: exact for some rows, or bounded for all by one scan."""

import numpy as np

from online_submod.catalog.estimates import Estimates
from online_submod.catalog.table import Table
from online_submod.ipe.quantized import Scan
from online_submod.ipe.simd import CEILING_SCALE
from online_submod.kernels.arrays import Floats, Ints, Mask

_FEW = 32  # Exact products with one row in this many cost less than a scan of all the codes.
_MANY = 8  # And with one in this many, more than a coarse scan has saved.
COARSE_FROM = 500
"""A coarse scan pays if the catalogue has this many items for each of the best that are sought."""


class Query:
    def __init__(self, items: Table, unit: Floats, estimates: Estimates | None) -> None:
        self.items, self.unit = items, unit
        self.estimates = estimates if estimates is not None and estimates.pay_off() else None
        self.sought = 200
        """About how many of the best rows the scan will be asked for."""
        self._scan: Scan | None = None
        self._let_through = 0

    def cosines(self, rows: Ints) -> Floats:
        """0 for an item without a vector."""
        return self.items.cosines(rows, self.unit)

    def should_scan(self, count: int) -> bool:
        """Whether the scan is the cheaper way to look at `count` rows."""
        return self.estimates is not None and count * _FEW > len(self.items)

    @property
    def scan(self) -> Scan:
        if self._scan is None:
            assert self.estimates is not None
            pays = not self._let_through and len(self.items) >= COARSE_FROM * self.sought
            self._scan = self.estimates.scan(self.unit, may_be_coarse=pays)
        return self._scan

    def sharpen(self, count: int) -> bool:
        """The scan has let `count` more rows through. Returns whether a finer one replaces it."""
        if self.estimates is None or self._scan is None or not self._scan.slack:
            return False
        self._let_through += count
        if self._let_through * _MANY > len(self.items):
            self.estimates.pause_coarse_scans()
            self._scan = None
        return self._scan is None

    def at_least(self, rows: Ints, floor: float) -> Mask:
        """Which of the rows have a vector, and a cosine of `floor` or more."""
        passed = self.items.has_vector[rows]
        doubtful = passed.copy()
        if self.estimates is not None and self.should_scan(len(rows)):
            if self._scan is None or self._scan.slack:
                self._scan = self.estimates.scan(self.unit, may_be_coarse=False)
            rows = rows * passed  # A row without a vector may lie past the end of the scan.
            ceilings = self.scan.ceilings[rows] / CEILING_SCALE
            passed &= ceilings >= floor
            doubtful = passed & (ceilings < floor + self.estimates.slack(rows))
        [places] = np.nonzero(doubtful)
        passed[places] = self.cosines(rows[places]) >= floor
        return passed
