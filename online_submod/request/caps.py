"""`max_per_group`: how many picks may share a label."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from online_submod.errors import InputError
from online_submod.inputs import checks, frames
from online_submod.kernels.arrays import Ints, Mask
from online_submod.request.constraint import Constraint
from online_submod.request.scope import Scope


def cap_groups(given: Any, scope: Scope) -> None:
    for key, cap in _by_key(given, scope).items():
        labels = partial(scope.groups(key).labels, key)
        scope.constraints.append(GroupCap(labels, checks.count("max_per_group", cap)))


def _by_key(given: Any, scope: Scope) -> Mapping[str, int]:
    """One number caps every key."""
    if isinstance(given, Mapping) or frames.is_pandas(given, "Series"):
        return frames.as_mapping("max_per_group", given)
    keys = scope.groups().keys
    if not keys and len(scope.items):
        raise InputError("invalid_value", "max_per_group needs groups, and no item has any")
    return dict.fromkeys(keys, given)


class GroupCap(Constraint):
    """At most `cap` picks with the same label: a partition matroid.

    `labels` gives a code for each row, or -1 for one that is in no group.
    """

    def __init__(self, labels: Callable[[Ints], Ints], cap: int) -> None:
        self._labels, self._cap = labels, cap
        self.reset()

    def reset(self) -> None:
        self._counts: Counter[int] = Counter()
        self._full: list[int] = []

    def allows(self, rows: Ints) -> Mask:
        if self._cap == 0:
            return self._labels(rows) < 0
        if not self._full:
            return np.ones(len(rows), np.bool_)
        return np.isin(self._labels(rows), self._full, invert=True)

    def add(self, row: int) -> None:
        label = self._labels(np.array([row])).item()
        self._counts[label] += 1
        if label >= 0 and self._counts[label] == self._cap:
            self._full.append(label)
