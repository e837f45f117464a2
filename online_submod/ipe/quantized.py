"""The default estimator: 8-bit codes, each with a bound on its error."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from online_submod.ipe import codes
from online_submod.ipe.base import IPE
from online_submod.ipe.simd import BLOCK, CEILING_SCALE
from online_submod.kernels.arrays import Floats, Floats32, Ints, Mask, grown
from online_submod.kernels.threads import in_parts


class Scan(NamedTuple):
    """The result of scanning the codes with one query. `codes.py` defines ceilings and peaks."""

    ceilings: codes.Ceilings
    peaks: Floats
    offsets: Floats
    blocks: int
    """The number of blocks scanned. The arrays are longer, with room for rows that arrive later."""

    def of(self, rows: Ints) -> Floats:
        """Return an upper bound on `offset + cosine` for each of the rows."""
        cosines = self.ceilings[rows] / CEILING_SCALE
        return cosines + self.offsets[rows] if len(self.offsets) else cosines

    def without_offsets(self) -> "Scan":
        """Return a scan that bounds the cosines alone."""
        if not len(self.offsets):
            return self
        peaks = codes.block_peaks(self.ceilings, self.blocks)
        return self._replace(peaks=peaks, offsets=self.offsets[:0])

    def reaching(self, threshold: float, wanted: Mask) -> Ints:
        return codes.rows_reaching(
            self.ceilings, self.peaks[: self.blocks], self.offsets, threshold, wanted
        )


class QuantizedIPE(IPE, method="quantized"):
    """Rounds each vector to 8 bits and keeps the length of what rounding lost.

    By Cauchy-Schwarz that length bounds the error for every unit query at once. Nothing is
    random, so adaptive queries have nothing to learn and the bound never fails. A vector whose
    bound is above `eps` is kept exactly as well.

    With `directions`, it stores `z / |z|` for each nonzero `z`, and so estimates cosines.
    """

    def __init__(
        self,
        vectors: ArrayLike,
        eps: float = 0.1,
        delta: float = 0.01,
        method: str = "quantized",
        seed: int | None = None,
        *,
        directions: bool = False,
    ) -> None:
        self._directions = directions
        super().__init__(vectors, eps, delta, method, seed)

    @property
    def nbytes(self) -> int:
        exact = sum(vector.nbytes for vector in self._exact.values())
        return self._codes.nbytes + self._scales.nbytes + self._errors.nbytes + exact

    def errors(self, rows: Ints) -> Floats:
        """Return the bound on each row's error, for a unit query."""
        return self._errors[rows].astype(np.float64)

    def update_many(self, rows: Ints, vectors: NDArray[Any]) -> None:
        """Update many rows at once. The rows must exist, and the vectors must have been checked."""
        codes.encode_rows(self._codes, self._scales, self._errors, rows, vectors, self._directions)
        self._live[rows] = True
        changed = range(len(rows)) if self._exact else np.flatnonzero(~self._precise(rows))
        for i in changed:
            self._keep_if_coarse(int(rows[i]), vectors[i])

    def delete(self, row: int) -> None:
        super().delete(row)
        self._scales[row] = self._errors[row] = 0
        self._exact.pop(row, None)

    def scan(self, units: Floats, offsets: Floats) -> list[Scan]:
        """Bound `offset + cosine` for every row and each of `units`, in one pass over the codes.

        The estimator must store `directions`. `offsets` is either empty or covers every block.
        """
        room, blocks = len(self._codes), -(-self.rows // BLOCK)
        ceilings = np.empty((len(units), room * BLOCK), np.int16)
        peaks = np.empty((len(units), room))
        work = self.rows * self.dimension * (1 + len(units) // 4)
        in_parts(self._scanner(units, offsets, ceilings, peaks), blocks, work)
        return [Scan(*each, offsets, blocks) for each in zip(ceilings, peaks, strict=True)]

    def rescan(self, scan: Scan, unit: Floats, offsets: Floats, changed: Collection[int]) -> Scan:
        """Bring a scan up to date, given the rows whose vectors or offsets have changed since."""
        if len(scan.peaks) != len(self._codes):
            return self.scan(unit[None], offsets)[0]
        blocks = -(-self.rows // BLOCK)
        if blocks == scan.blocks and not changed:
            return scan
        scan_part = self._scanner(unit[None], offsets, scan.ceilings[None], scan.peaks[None])
        scan_part(scan.blocks, blocks)
        for block in {row // BLOCK for row in changed if row < scan.blocks * BLOCK}:
            scan_part(block, block + 1)
        return Scan(scan.ceilings, scan.peaks, offsets, blocks)

    def _scanner(
        self, units: Floats, offsets: Floats, ceilings: codes.Ceilings, peaks: Floats
    ) -> Callable[[int, int], None]:
        stored, queries = (self._codes, self._scales, self._errors), codes.encode_queries(units)
        return lambda start, stop: codes.scan_blocks(
            *stored, offsets, queries, start, stop, ceilings, peaks
        )

    def _build(self, vectors: NDArray[Any], seed: int | None) -> None:
        self._codes: codes.Codes = np.zeros((0, (self.dimension + 1) // 2, BLOCK, 2), np.int8)
        self._scales: Floats32 = np.zeros(0, np.float32)
        self._errors: Floats32 = np.zeros(0, np.float32)
        self._exact: dict[int, Floats] = {}
        self._grow(len(vectors))
        self.update_many(np.arange(len(vectors)), vectors)

    def _grow(self, capacity: int) -> None:
        blocks = -(-capacity // BLOCK)
        self._codes = grown(self._codes, blocks)
        self._scales = grown(self._scales, blocks * BLOCK)
        self._errors = grown(self._errors, blocks * BLOCK)

    def _store(self, row: int, vector: NDArray[Any]) -> None:
        codes.encode(self._codes, self._scales, self._errors, row, vector, self._directions)
        self._keep_if_coarse(row, vector)

    def _estimate(self, unit: Floats) -> Floats:
        query = codes.encode_queries(unit[None])
        estimates = codes.estimate_rows(self._codes, self._scales, query)[: self.rows]
        if self._exact:
            estimates[list(self._exact)] = np.array(list(self._exact.values())) @ unit
        return estimates

    def _precise(self, rows: Any) -> Any:
        return self._errors[rows] <= self.eps

    def _keep_if_coarse(self, row: int, vector: NDArray[Any]) -> None:
        """Keep an exact copy of the vector only if its codes miss the accuracy `eps`."""
        if self._precise(row):
            self._exact.pop(row, None)
        else:
            exact = vector.astype(np.float64)
            self._exact[row] = exact / np.linalg.norm(exact) if self._directions else exact
