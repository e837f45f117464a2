"""`spacing`: picks that stand near each other differ in a label."""

from typing import Any

import numpy as np

from online_submod.catalog.groups import Labels, as_list
from online_submod.greedy.session import Pick
from online_submod.kernels.arrays import Ints
from online_submod.request.caps import count_by_key
from online_submod.request.constraint import Preference
from online_submod.request.pins import positions
from online_submod.request.scope import Scope


def space_out(given: Any, scope: Scope) -> None:
    for key, run in count_by_key(given, scope).items():
        labels = scope.labels(key)
        if run > 1:
            scope.constrain(Spacing(scope, key, labels, run))
        else:
            scope.warn("ignored_field", f"{run} spaces nothing; 2 keeps equal labels apart")


class Spacing(Preference):
    """Any `run` picks in a row have no label in common, earlier pages and later pins included."""

    def __init__(self, scope: Scope, key: str, labels: Labels, run: int) -> None:
        self._labels, self._run, self._pins = labels, run, scope.pins
        last = reversed((scope.earlier or ())[1 - run :])
        self._earlier = {
            -back: _codes(pick, key, labels, scope) for back, pick in enumerate(last, 1)
        }
        self.reset()

    def reset(self) -> None:
        self._placed = self._earlier.copy()
        self._positions = positions(self._pins)
        self._next = next(self._positions)

    def add(self, row: int) -> None:
        self._placed[self._next] = self._labels.codes_at(row)
        self._next = next(self._positions)

    def penalties(self, rows: Ints) -> Ints:
        near = self._labels.as_set()
        for position, codes in self._placed.items():
            if abs(position - self._next) < self._run:
                for code in codes:
                    near[code] = True
        return self._labels.any_in(rows, near).astype(np.int64)


def _codes(pick: Pick, key: str, labels: Labels, scope: Scope) -> list[int]:
    """The labels that it had when it was picked, or else those that it has now."""
    if key in pick.groups:
        return [labels.codes[each] for each in as_list(pick.groups[key]) if each in labels.codes]
    row = scope.items.row_of.get(pick.id)
    return [] if row is None else labels.codes_at(row)
