"""What a request's rules leave for greedy to pick from."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, Protocol

import numpy as np

from online_submod.catalog.table import Table
from online_submod.inputs.rows import Rows
from online_submod.kernels.arrays import Ints, Mask
from online_submod.request.constraint import Constraint

Condition = Callable[[Ints], Mask]
"""Which of the rows pass, whatever else is picked."""


class Labels(Protocol):
    @property
    def keys(self) -> list[str]: ...
    def labels(self, key: str, rows: Ints) -> Ints: ...
    def codes(self, labels: Iterable[Hashable]) -> list[int]: ...


class Scope:
    """A table, with any columns that a call gives in place of the stored ones.

    A rule reads it, and narrows it: by `candidates` or `barred` rows, by a condition on each
    item alone, or by a constraint on the picks together.
    """

    def __init__(
        self,
        items: Table,
        rows: Rows | None = None,
        scores: Any = None,
        costs: Any = None,
        groups: Any = None,
    ) -> None:
        self.items, self.rows = items, rows or Rows(items)
        self.own_scores = scores is not None
        self.scores = items.scores if scores is None else self.rows.numbers("scores", scores)
        self.costs = items.costs if costs is None else self.rows.numbers("costs", costs, low=0)
        self._own_groups = None if groups is None else _OwnGroups(self.rows.labels(groups))
        self.candidates: Ints | None = None
        """Rows, ascending. None stands for all."""
        self.barred: list[Ints] = []
        self.conditions: list[Condition] = []
        self.constraints: list[Constraint] = []

    def groups(self, key: str | None = None) -> Labels:
        """The call's own labels, if it gave any under `key`; else the stored ones."""
        own = self._own_groups
        return own if own and (key is None or key in own.keys) else self.items.groups

    def eligible(self, needs_vectors: bool = False) -> Mask:
        items = self.items
        eligible = (items.has_vector if needs_vectors else items.live)[: items.rows].copy()
        if self.candidates is not None:
            chosen = np.zeros(items.rows, np.bool_)
            chosen[self.candidates] = True
            eligible &= chosen
        for rows in self.barred:
            eligible[rows] = False
        if self.conditions:
            rows = np.flatnonzero(eligible)
            eligible[rows] = self.passes(rows)
        return eligible

    def passes(self, rows: Ints) -> Mask:
        """Which of the rows meet every condition."""
        passed = np.ones(len(rows), np.bool_)
        for condition in self.conditions:
            passed &= condition(rows)
        return passed


class _OwnGroups:
    """Labels that come with the call, one per row."""

    def __init__(self, columns: Mapping[str, list[Hashable]]) -> None:
        self._codes: dict[Hashable, int] = {None: -1}
        self._columns = {key: self._encode(labels) for key, labels in columns.items()}
        self.keys = list(self._columns)

    def labels(self, key: str, rows: Ints) -> Ints:
        return self._columns[key][rows]

    def codes(self, labels: Iterable[Hashable]) -> list[int]:
        return [self._codes[label] for label in labels if label in self._codes]

    def _encode(self, labels: list[Hashable]) -> Ints:
        for label in dict.fromkeys(labels):
            self._codes.setdefault(label, len(self._codes))
        return np.fromiter(map(self._codes.__getitem__, labels), np.int64, len(labels))
