"""`max_per_group`: how many picks may share a label."""

from collections.abc import Mapping, Sequence
from typing import Any

from online_submod.errors import InputError
from online_submod.inputs import checks, frames
from online_submod.kernels.arrays import Ints, Mask
from online_submod.scope.constraint import Constraint
from online_submod.scope.scope import Scope
from online_submod.store.groups import KeyedLabels


def cap_groups(given: Any, scope: Scope) -> None:
    caps = count_by_key(given, scope)
    for key in caps:
        scope.check_group_key(key)
    for labels in scope.labels(caps):
        scope.constrain(GroupCap(labels, [caps[key] for key in labels.keys]))


def count_by_key(given: Any, scope: Scope) -> dict[str, int]:
    """Return a whole number for each group key. A single number applies to every key."""
    name = scope.cause
    if not (isinstance(given, Mapping) or frames.is_pandas(given, "Series")):
        if not scope.group_keys and len(scope.items):
            raise InputError("invalid_value", f"{name} needs groups, and no item has any")
        given = dict.fromkeys(sorted(scope.group_keys, key=str), given)
    return {key: checks.count(name, count) for key, count in frames.as_mapping(name, given).items()}


class GroupCap(Constraint):
    """For each key, at most its cap of picks may share a label.

    With one key, and one label per item, this is a partition matroid.
    """

    def __init__(self, labels: KeyedLabels, caps: Sequence[int]) -> None:
        self._labels, self._caps = labels, caps
        self.reset()

    def reset(self) -> None:
        self._counts: dict[tuple[int, int], int] = {}
        self.has_just_filled = False
        """Whether the last pick reached a cap. If not, no more rows are refused than before."""
        closed = sum(1 << index for index, cap in enumerate(self._caps) if not cap)
        self._full = self._labels.marks(closed)

    def allows(self, rows: Ints) -> Mask:
        allowed: Mask = self._labels.matches(rows, self._full) == 0
        return allowed

    def add(self, row: int) -> None:
        self.has_just_filled = False
        for index, code in self._labels.at(row):
            count = self._counts[index, code] = self._counts.get((index, code), 0) + 1
            if count >= self._caps[index]:
                self._full[code] |= 1 << index
                self.has_just_filled = True
