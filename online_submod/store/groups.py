"""Items' labels by key, such as `{"author": "a7", "genre": ["drama", "crime"]}`."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from online_submod.kernels.arrays import Floats, Ints
from online_submod.kernels.jit import kernel
from online_submod.store.sparse import Packed, SparseRows, Vocabulary

# Added to a label's code if the label was given in a list, so that `get` returns a list again.
_LISTED = 0.5
KEYS_AT_ONCE = 64
Bits = NDArray[np.uint64]


class KeyedLabels(NamedTuple):
    """A view of the items' labels under up to 64 keys, so a rule tests all its keys in one pass.

    Bit i stands for `keys[i]`. A rule *marks* the labels that it is looking for in an array indexed
    by label code: each entry holds the bits of the keys under which that label counts.
    """

    packed: Packed
    keys: Sequence[str]
    key_bits: Bits
    """Indexed by a key's code: the key's bit, or 0 if it is not in `keys`."""
    codes: Mapping[Hashable, int]
    size: int
    """Every label's code is below this."""

    @classmethod
    def of(cls, key: str, cells: list[Any]) -> Self:
        """Build the view of one key from a column with a label, a list or None for each row."""
        if list in set(map(type, cells)):
            listed = [as_list(cell) for cell in cells]
            lengths, flat = np.array(list(map(len, listed)), np.int64), list(chain(*listed))
        else:
            lengths = np.array([cell is not None for cell in cells], np.int64)
            flat = [cell for cell in cells if cell is not None]
        codes = {label: code for code, label in enumerate(dict.fromkeys(flat))}
        values = np.fromiter(map(codes.__getitem__, flat), np.float64, len(flat))
        packed = np.cumsum(lengths) - lengths, lengths, np.zeros(len(flat), np.int64), values
        return cls(packed, [key], np.ones(1, np.uint64), codes, len(codes))

    def marks(self, bits: int = 0) -> Bits:
        """Return new marks in which every label has `bits`. By default, nothing is marked."""
        return np.full(self.size, bits, np.uint64) if bits else np.zeros(self.size, np.uint64)

    def codes_of(self, labels: Iterable[Hashable]) -> list[int]:
        """Return the labels' codes, omitting labels that no item has."""
        return [code for code in map(self.codes.get, labels) if code is not None]

    def matches(self, rows: Ints, marks: Bits) -> Bits:
        """Return, for each row, the bits of the keys under which it has a marked label."""
        return marked_keys(*self.packed, rows, self.key_bits, marks)

    def at(self, row: int) -> list[tuple[int, int]]:
        """Return the row's labels as pairs: the key's index in `keys`, and the label's code."""
        starts, lengths, keys, values = self.packed
        start = starts.item(row)
        entries = range(start, start + lengths.item(row))
        pairs = ((self.key_bits.item(keys.item(entry)), values.item(entry)) for entry in entries)
        return [(bit.bit_length() - 1, int(code)) for bit, code in pairs if bit]


class Groups:
    """The labels of every row, stored as sparse entries that map a key to a label's code."""

    def __init__(self, capacity: int) -> None:
        self._rows = SparseRows(capacity)
        self._labels = Vocabulary()

    def grow(self, capacity: int) -> None:
        self._rows.grow(capacity)

    @property
    def nbytes(self) -> int:
        return self._rows.nbytes + self._labels.nbytes

    @property
    def keys(self) -> list[str]:
        return [str(key) for key in self._rows.vocabulary.codes]

    @property
    def entries(self) -> int:
        """The total number of labels over all items."""
        return self._rows.entries_in_use

    def __contains__(self, key: str) -> bool:
        return key in self._rows.vocabulary.codes

    def under(self, keys: Sequence[str]) -> KeyedLabels:
        """Return a view of up to `KEYS_AT_ONCE` keys, which is valid until a row changes."""
        vocabulary = self._rows.vocabulary
        bits = np.zeros(len(vocabulary.names), np.uint64)
        for index, key in enumerate(keys):
            if key in self:
                bits[vocabulary.codes[key]] = 1 << index
        return KeyedLabels(
            self._rows.packed, keys, bits, self._labels.codes, len(self._labels.names)
        )

    def get(self, row: int) -> dict[str, Any]:
        groups: dict[str, Any] = {}
        for key, code in self._rows.pairs(row):
            label = self._labels.names[int(code)]
            if code % 1:
                groups.setdefault(key, []).append(label)
            else:
                groups[key] = label
        return groups

    def set(self, row: int, groups: Mapping[str, Any]) -> None:
        if not (old := self._rows.pairs(row)) and not groups:
            return
        for _, code in old:
            self._labels.release(int(code))
        acquire = self._labels.acquire
        pairs = [
            (key, acquire(label) + _LISTED * (type(labels) is list))
            for key, labels in groups.items()
            for label in as_list(labels)
        ]
        self._rows.set_pairs(row, pairs)


def as_list(labels: Any) -> list[Hashable]:
    return labels if type(labels) is list else [] if labels is None else [labels]


@kernel
def marked_keys(
    starts: Ints, lengths: Ints, keys: Ints, values: Floats, rows: Ints, key_bits: Bits, marks: Bits
) -> Bits:
    found = np.empty(len(rows), np.uint64)
    for i, row in enumerate(rows):
        bits, start = np.uint64(0), np.uintp(starts[row])
        for entry in range(start, start + np.uintp(lengths[row])):
            bits |= key_bits[np.uintp(keys[entry])] & marks[np.uintp(np.int64(values[entry]))]
        found[i] = bits
    return found
