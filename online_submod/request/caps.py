"""`max_per_group`: how many picks may share a label."""

from collections.abc import Mapping
from typing import Any

from online_submod.catalog.groups import Labels
from online_submod.errors import InputError
from online_submod.inputs import checks, frames
from online_submod.kernels.arrays import Ints, Mask
from online_submod.request.constraint import Constraint
from online_submod.request.scope import Scope


def cap_groups(given: Any, scope: Scope) -> None:
    for key, cap in count_by_key(given, scope).items():
        scope.constrain(GroupCap(scope.labels(key), cap))


def count_by_key(given: Any, scope: Scope) -> dict[str, int]:
    """A whole number for each group key. A single one stands for every key."""
    name = scope.cause
    if not (isinstance(given, Mapping) or frames.is_pandas(given, "Series")):
        if not scope.group_keys and len(scope.items):
            raise InputError("invalid_value", f"{name} needs groups, and no item has any")
        given = dict.fromkeys(sorted(scope.group_keys, key=str), given)
    return {key: checks.count(name, count) for key, count in frames.as_mapping(name, given).items()}


class GroupCap(Constraint):
    """At most `cap` picks with the same label. With one label an item, a partition matroid."""

    def __init__(self, labels: Labels, cap: int) -> None:
        self._labels, self._cap = labels, cap
        self.reset()

    def reset(self) -> None:
        self._counts: dict[int, int] = {}
        self.has_just_filled = False
        self._full = self._labels.as_set() if self._cap else ~self._labels.as_set()

    def allows(self, rows: Ints) -> Mask:
        return ~self._labels.any_in(rows, self._full)

    def add(self, row: int) -> None:
        self.has_just_filled = False
        for code in self._labels.codes_at(row):
            self._counts[code] = self._counts.get(code, 0) + 1
            if self._counts[code] >= self._cap:
                self._full[code] = self.has_just_filled = True
