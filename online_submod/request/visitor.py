"""`user`, `recent`, `taste` and `hide_s`: who a personal list is for, and what it leaves out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from online_submod.inputs import checks, frames
from online_submod.kernels.arrays import Ints
from online_submod.scope.audience import Hiding
from online_submod.scope.constraint import Preference
from online_submod.scope.scope import Scope


def needs_audience(_: Any, scope: Scope) -> None:
    """Warn that a field for personal lists does nothing in a feed that is not personal."""
    if scope.audience is None:
        scope.warn("ignored_field", "this feed is not personal, so it keeps no histories")


def checked_recent(name: str, given: Any) -> list[Any]:
    checks.hashable(f"each id in {name}", ids := list(checks.several(given, name)))
    return ids


def checked_hiding(name: str, given: Any) -> Hiding:
    if not isinstance(given, Mapping):
        return checks.number(name, given, 0)
    return {
        str(action): checks.number(f"{name} of {frames.quote(action)}", seconds, 0)
        for action, seconds in given.items()
    }


class Quota(Preference):
    """At least `minimum` of the `k` picks should be among `rows`, the members.

    Other rows may come first while enough positions remain, unless `members_first` is set.
    """

    def __init__(self, scope: Scope, rows: Ints, minimum: int, k: int) -> None:
        self._is_member = np.zeros(scope.items.rows, np.bool_)
        self._is_member[rows] = True
        self._minimum, self._others, self.members_first = minimum, k - minimum, False
        self.reset()

    def reset(self) -> None:
        self._members_left, self._others_left = self._minimum, self._others

    def add(self, row: int) -> None:
        self._members_left -= bool(self._is_member[row])
        self._others_left -= not self._is_member[row]

    def penalties(self, rows: Ints) -> Ints:
        is_due = self._members_left > 0 and (self.members_first or self._others_left <= 0)
        return (~self._is_member[rows] & is_due).astype(np.int64)
