"""`spacing`: picks at nearby positions of the list should not share a label."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from online_submod.kernels.arrays import Ints
from online_submod.request.caps import count_by_key
from online_submod.request.pins import positions
from online_submod.scope.constraint import Preference
from online_submod.scope.scope import Scope
from online_submod.session import Pick
from online_submod.store.groups import Bits, KeyedLabels, as_list


def space_out(given: Any, scope: Scope) -> None:
    windows = {}
    for key, window in count_by_key(given, scope).items():
        scope.check_group_key(key)
        if window > 1:
            windows[key] = window
        else:
            scope.warn("ignored_field", f"{window} spaces nothing; 2 keeps equal labels apart")
    for labels in scope.labels(windows):
        scope.constrain(Spacing(scope, labels, [windows[key] for key in labels.keys]))


class Spacing(Preference):
    """For each key, no two picks within its window of consecutive positions should share a label.

    Pins and earlier pages count too, the latter at negative positions. A row's penalty is the
    number of keys under which it would break the rule.
    """

    def __init__(self, scope: Scope, labels: KeyedLabels, windows: Sequence[int]) -> None:
        self._labels, self._windows, self._pins = labels, windows, scope.pins
        last = reversed((scope.earlier or ())[1 - max(windows) :])
        self._earlier = {
            -back: _labels_of(pick, labels, scope) for back, pick in enumerate(last, 1)
        }
        self.reset()

    def reset(self) -> None:
        self._labels_at = self._earlier.copy()
        self._positions = positions(self._pins)
        self._next = next(self._positions)
        self._near: Bits | None = None

    def add(self, row: int) -> None:
        self._labels_at[self._next] = self._labels.at(row)
        self._next, self._near = next(self._positions), None

    def penalties(self, rows: Ints) -> Ints:
        if self._near is None:
            self._near = self._mark_near_labels()
        return np.bitwise_count(self._labels.matches(rows, self._near)).astype(np.int64)

    def _mark_near_labels(self) -> Bits:
        near: dict[int, int] = {}
        longest = max(self._windows)
        for position, labels in self._labels_at.items():
            if (distance := abs(position - self._next)) < longest:
                for index, code in labels:
                    near[code] = near.get(code, 0) | (distance < self._windows[index]) << index
        marks = self._labels.marks()
        marks[list(near)] = np.array(list(near.values()), np.uint64)
        return marks


def _labels_of(pick: Pick, labels: KeyedLabels, scope: Scope) -> list[tuple[int, int]]:
    """Return an earlier pick's labels: those recorded with it, or else its current ones."""
    row = scope.items.row_of.get(pick.id)
    now = [] if row is None else labels.at(row)
    return [(index, code) for index, code in now if labels.keys[index] not in pick.groups] + [
        (index, code)
        for index, key in enumerate(labels.keys)
        if key in pick.groups
        for code in labels.codes_of(as_list(pick.groups[key]))
    ]
