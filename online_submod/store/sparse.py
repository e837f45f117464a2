"""Sparse columns of the catalogue: a few named values per row, such as topics or numbers."""

import sys
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask, grown, roomier
from online_submod.kernels.jit import kernel

_NAME_BYTES = 110  # A name's entries in the dict and lists of its vocabulary.
_ENTRY_BYTES = 24  # A code and a value, plus spare capacity for replaced entries.
MAX_COLUMNS = 4
"""The most dense columns that `SparseRows.column` keeps at once."""

Packed = tuple[Ints, Ints, Ints, Floats]
"""Where each row's entries start, how many there are, and all entries' codes and values."""


def name_bytes(name: Hashable) -> int:
    """Return the size of an id or a name, as a function of its value alone.

    `sys.getsizeof` is not one for text: it grows once a non-ASCII string has been encoded.
    """
    if isinstance(name, str):
        return 49 + len(name) if name.isascii() else 80 + 4 * len(name)
    return sys.getsizeof(name)


def most_bytes(names: Iterable[Hashable]) -> int:
    """Return the memory that a row with these names adds, if no other row shares any of them."""
    return sum(name_bytes(name) + _NAME_BYTES + _ENTRY_BYTES for name in names)


class Vocabulary:
    """Small integer codes for the names in use. Codes are reference-counted, and reused."""

    def __init__(self) -> None:
        self.codes: dict[Hashable, int] = {}
        self.names: list[Hashable] = []
        self.nbytes = 0
        self._references: list[int] = []
        self._free: list[int] = []

    def acquire(self, name: Hashable) -> int:
        code = self.codes.get(name)
        if code is None:
            if not self._free:
                self._free.append(len(self.names))
                self.names.append(None)
                self._references.append(0)
            code = self.codes[name] = self._free.pop()
            self.names[code] = name
            self.nbytes += name_bytes(name) + _NAME_BYTES
        self._references[code] += 1
        return code

    def release(self, code: int) -> None:
        self._references[code] -= 1
        if not self._references[code]:
            self.nbytes -= name_bytes(self.names[code]) + _NAME_BYTES
            del self.codes[self.names[code]]
            self.names[code] = None
            self._free.append(code)

    def table(self, values: Mapping[str, float]) -> Floats:
        """Return `values` as an array indexed by code, with 0 for the other names."""
        table = np.zeros(len(self.names))
        for name, value in values.items():
            if name in self.codes:
                table[self.codes[name]] = value
        return table


class SparseRows:
    """A mapping from names to numbers for each row, packed end to end for kernels to read."""

    def __init__(self, capacity: int) -> None:
        self.vocabulary = Vocabulary()
        self._starts: Ints = np.zeros(capacity, np.int64)
        self._lengths: Ints = np.zeros(capacity, np.int64)
        self._codes: Ints = np.zeros(0, np.int64)
        self._values: Floats = np.zeros(0)
        self._used = self._live = 0
        self._columns: dict[str, Floats] = {}

    @property
    def nbytes(self) -> int:
        return self._live * _ENTRY_BYTES + self.vocabulary.nbytes

    @property
    def entries_in_use(self) -> int:
        return self._live

    def grow(self, capacity: int) -> None:
        self._starts = grown(self._starts, capacity)
        self._lengths = grown(self._lengths, capacity)
        self._columns = {}

    @property
    def packed(self) -> Packed:
        return self._starts, self._lengths, self._codes, self._values

    def get(self, row: int) -> dict[str, float]:
        return dict(self.pairs(row)) if self._lengths[row] else {}

    def pairs(self, row: int) -> list[tuple[str, float]]:
        if not self._lengths[row]:
            return []
        codes, values = self.entries(row)
        names = self.vocabulary.names
        return [(str(names[c]), v) for c, v in zip(codes.tolist(), values.tolist(), strict=True)]

    def entries(self, row: int) -> tuple[Ints, Floats]:
        start = self._starts[row]
        end = start + self._lengths[row]
        return self._codes[start:end], self._values[start:end]

    def entries_of(self, rows: Ints) -> tuple[Ints, Ints, Floats]:
        """Return three arrays over the rows' entries: the index in `rows`, the code, the value."""
        lengths = self._lengths[rows]
        offsets = self._starts[rows] - (np.cumsum(lengths) - lengths)
        entries = np.arange(lengths.sum()) + np.repeat(offsets, lengths)
        return np.repeat(np.arange(len(rows)), lengths), self._codes[entries], self._values[entries]

    def set(self, row: int, values: Mapping[str, float]) -> None:
        if values or self._lengths[row]:
            self.set_pairs(row, values.items())

    def set_pairs(self, row: int, values: Collection[tuple[str, float]]) -> None:
        """Replace the row's entries. Unlike in `set`, a name may occur more than once."""
        if self._lengths[row]:
            for code in self.entries(row)[0].tolist():
                self.vocabulary.release(code)
                self._live -= 1
            self._lengths[row] = 0
        for name, column in self._columns.items():
            column[row] = dict(values).get(name, np.nan)
        if not values:
            return
        if self._used + len(values) > len(self._codes):
            self._repack(len(values))
        self._starts[row], self._lengths[row] = self._used, len(values)
        self._live += len(values)
        for name, value in values:
            self._codes[self._used] = self.vocabulary.acquire(name)
            self._values[self._used] = value
            self._used += 1

    def dot(self, rows: Ints, table: Floats) -> Floats:
        """Return each row's product with `table`, which is indexed by code."""
        return sparse_dots(*self.packed, rows, table)

    def column(self, name: str) -> Floats:
        """Return each row's value for `name`, or NaN. The newest columns are kept up to date."""
        if name not in self._columns:
            if len(self._columns) == MAX_COLUMNS:
                del self._columns[next(iter(self._columns))]
            code, rows = self.vocabulary.codes.get(name, -1), np.arange(len(self._starts))
            self._columns[name] = sparse_lookup(*self.packed, rows, code)
        return self._columns[name]

    def within(self, ranges: Mapping[str, tuple[float, float]]) -> Callable[[Ints], Mask]:
        """Return a test for rows with a value in every closed range. It builds no columns."""
        codes, bounds = self.vocabulary.codes, np.full((len(self.vocabulary.names), 2), np.nan)
        for name in ranges.keys() & codes.keys():
            bounds[codes[name]] = ranges[name]
        return lambda rows: count_within(*self.packed, rows, bounds) == len(ranges)

    def _repack(self, extra: int) -> None:
        """Drop replaced entries, and leave enough spare capacity to amortise this pass."""
        _, codes, values = self.entries_of(np.arange(len(self._starts)))
        self._used = len(codes)
        capacity = roomier(self._used + extra) + len(self._starts) // 4
        self._codes, self._values = grown(codes, capacity), grown(values, capacity)
        self._starts = np.cumsum(self._lengths) - self._lengths


@kernel
def sparse_dots(
    starts: Ints, lengths: Ints, codes: Ints, values: Floats, rows: Ints, table: Floats
) -> Floats:
    totals = np.zeros(len(rows))
    for i, row in enumerate(rows):
        for entry in range(starts[row], starts[row] + lengths[row]):
            totals[i] += values[entry] * table[codes[entry]]
    return totals


@kernel
def count_within(
    starts: Ints, lengths: Ints, codes: Ints, values: Floats, rows: Ints, bounds: Floats
) -> Ints:
    counts = np.zeros(len(rows), np.int64)
    for i, row in enumerate(rows):
        for entry in range(starts[row], starts[row] + lengths[row]):
            code, value = codes[entry], values[entry]
            counts[i] += (bounds[code, 0] <= value) & (value <= bounds[code, 1])
    return counts


@kernel
def sparse_lookup(
    starts: Ints, lengths: Ints, codes: Ints, values: Floats, rows: Ints, code: int
) -> Floats:
    found = np.full(len(rows), np.nan)
    for i, row in enumerate(rows):
        for entry in range(starts[row], starts[row] + lengths[row]):
            if codes[entry] == code:
                found[i] = values[entry]
    return found
