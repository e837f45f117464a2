"""Items' labels by key, such as `{"author": "a7", "genre": ["drama", "crime"]}`."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np

from online_submod.catalog.sparse import Packed, SparseRows, Vocabulary
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.kernels.jit import kernel

_LISTED = 0.5  # Added to a label's code if it was given in a list, so that it comes back in one.


class Labels(NamedTuple):
    """The labels under one key. A set of labels is a mask over their codes."""

    packed: Packed
    key: int
    codes: Mapping[Hashable, int]
    names: Sequence[Hashable]

    @classmethod
    def of(cls, cells: list[Any]) -> Self:
        """A column with a label, a list of them or None for each row."""
        if list in set(map(type, cells)):
            listed = [as_list(cell) for cell in cells]
            lengths, flat = np.array(list(map(len, listed)), np.int64), list(chain(*listed))
        else:
            lengths = np.array([cell is not None for cell in cells], np.int64)
            flat = [cell for cell in cells if cell is not None]
        codes = {label: code for code, label in enumerate(dict.fromkeys(flat))}
        values = np.fromiter(map(codes.__getitem__, flat), np.float64, len(flat))
        packed = np.cumsum(lengths) - lengths, lengths, np.zeros(len(flat), np.int64), values
        return cls(packed, 0 if flat else -1, codes, list(codes))

    @property
    def in_use(self) -> bool:
        return self.key >= 0

    def as_set(self, labels: Iterable[Hashable] = ()) -> Mask:
        chosen = np.zeros(len(self.names), np.bool_)
        for label in labels:
            if label in self.codes:
                chosen[self.codes[label]] = True
        return chosen

    def any_in(self, rows: Ints, chosen: Mask) -> Mask:
        """Which of the rows have one of the chosen labels."""
        return any_label_in(*self.packed, rows, self.key, chosen)

    def codes_at(self, row: int) -> list[int]:
        starts, lengths, keys, values = self.packed
        start = starts.item(row)
        entries = range(start, start + lengths.item(row))
        return [int(values.item(entry)) for entry in entries if keys.item(entry) == self.key]


class Groups:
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

    def under(self, key: str) -> Labels:
        """It is valid until a row changes."""
        code = self._rows.vocabulary.codes.get(key, -1)
        return Labels(self._rows.packed, code, self._labels.codes, self._labels.names)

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
def any_label_in(
    starts: Ints, lengths: Ints, keys: Ints, values: Floats, rows: Ints, key: int, chosen: Mask
) -> Mask:
    found = np.zeros(len(rows), np.bool_)
    for i, row in enumerate(rows):
        for entry in range(starts[row], starts[row] + lengths[row]):
            found[i] |= keys[entry] == key and chosen[int(values[entry])]
    return found
