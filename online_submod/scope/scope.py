"""`Scope`: the items and constraints that a request's rules leave for greedy to work with."""

import math
import operator
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
from msgspec import Struct

from online_submod.inputs import frames
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.scope.audience import Audience, PersonalRanking, VisitorHistory
from online_submod.scope.constraint import Constraint
from online_submod.session import Pick
from online_submod.store.groups import KEYS_AT_ONCE, KeyedLabels
from online_submod.store.query import Query
from online_submod.store.rows import Rows
from online_submod.store.sparse import MAX_COLUMNS
from online_submod.store.table import Table

Condition = Callable[[Ints], Mask]
"""A test of which rows pass a rule that does not depend on the other picks."""
WarningCode = Literal["unknown_key", "ignored_field", "score_swamps_query"]

_MAX_WARNINGS = 20


class ColumnTest(Struct, frozen=True):
    """A condition that compares a column with a bound. NaN fails it."""

    column: Floats
    holds: Callable[[Floats, float], Mask]
    bound: float

    def __call__(self, rows: Ints | slice) -> Mask:
        return self.holds(self.column[rows], self.bound)


class RuleWarning(Struct, frozen=True):
    """A rule did nothing, or a term of relevance was lost."""

    code: WarningCode
    message: str


class OwnColumns(Struct, frozen=True, kw_only=True):
    """Columns that a call gives in place of the stored ones, each with one entry per row."""

    scores: Any = None
    costs: Any = None
    published_at: Any = None
    groups: Any = None
    numbers: Any = None


_STORED = OwnColumns()


class Scope:
    """The items as one request sees them. Each rule of the request reads it and narrows it.

    A rule may `bar` given rows, `require` a condition of each item alone, or `constrain` the picks
    together. Each is recorded under `cause`, the name of the field being applied, which `explain`
    reports as the reason why an item was left out.
    """

    def __init__(
        self,
        items: Table,
        rows: Rows | None = None,
        own: OwnColumns = _STORED,
        now: float | None = None,
    ) -> None:
        self.items, self.rows = items, (rows := rows or Rows(items))
        self.own_scores = own.scores is not None
        self.scores = items.scores if own.scores is None else rows.numbers("scores", own.scores)
        self.costs = items.costs if own.costs is None else rows.numbers("costs", own.costs, low=0)
        self.published = (
            items.published if own.published_at is None else rows.times(own.published_at)
        )
        self._own_groups = {} if own.groups is None else rows.labels(own.groups)
        self._own_numbers = {} if own.numbers is None else rows.keyed_numbers(own.numbers)
        self._now = now

        self.k, self.needs_vectors = 0, False
        self.query: Query | None = None
        self.earlier: Sequence[Pick] | None = None
        """A session's picks so far. None on a first page."""
        self.liked: Sequence[Pick] = ()
        """The items named in `like`. The similarity rules treat them as earlier picks."""
        self.audience: Audience | None = None
        self.viewer: VisitorHistory | None = None
        self.advice: PersonalRanking | None = None

        self.cause = ""
        self.candidates: Ints | None = None
        """The rows named in `candidates`, ascending. None stands for all rows."""
        self.rescored: Ints | None = None
        """The candidates, if they came with scores, whose unit may differ from the stored ones'."""
        self.barred: dict[str, Ints] = {}
        self.conditions: list[tuple[str, Condition]] = []
        self.constraints: list[Constraint] = []
        self.causes: list[str] = []
        """The cause of each entry of `constraints`."""
        self.pins: dict[int, int] = {}
        """The pinned rows, by their position in the list, counted from 0."""
        self.warnings: list[RuleWarning] = []

    @cached_property
    def now(self) -> float:
        return self.items.time() if self._now is None else self._now

    @property
    def group_keys(self) -> list[str]:
        return list(self._own_groups) or self.items.groups.keys

    def check_group_key(self, key: str) -> None:
        """Warn if no item has a label under `key`."""
        own = self._own_groups.get(key)
        if not (key in self.items.groups if own is None else any(x is not None for x in own)):
            self.warn("unknown_key", f"no live item has {frames.quote(key)} in its groups")

    def check_number_key(self, key: str) -> None:
        """Warn if no item has a number under `key`."""
        if key not in self._own_numbers and key not in self.items.numbers.vocabulary.codes:
            self.warn("unknown_key", f"no live item has {frames.quote(key)} in its numbers")

    def labels(self, keys: Collection[str]) -> Iterator[KeyedLabels]:
        """Yield views of the labels under these keys, using as few views as possible."""
        own = self._own_groups
        yield from (KeyedLabels.of(key, own[key]) for key in keys if key in own)
        stored = [key for key in keys if key not in own]
        for start in range(0, len(stored), KEYS_AT_ONCE):
            yield self.items.groups.under(stored[start : start + KEYS_AT_ONCE])

    def require_ranges(self, ranges: Mapping[str, tuple[float, float]]) -> None:
        """Require each of these numbers to lie in its closed range.

        Up to `MAX_COLUMNS` stored numbers are read from dense columns that the catalogue caches.
        More than that would evict each other, so they share one pass over the sparse entries.
        """
        numbers, own = self.items.numbers, self._own_numbers
        stored = {key: bounds for key, bounds in ranges.items() if key not in own}
        if len(stored) > MAX_COLUMNS:
            self.require(numbers.within(stored))
            ranges = {key: bounds for key, bounds in ranges.items() if key in own}
        for key, (low, high) in ranges.items():
            column = own[key] if key in own else numbers.column(key)
            if low > -math.inf:
                self.require(ColumnTest(column, operator.ge, low))
            if high < math.inf:
                self.require(ColumnTest(column, operator.le, high))

    def bar(self, rows: Ints, cause: str | None = None) -> None:
        cause = cause or self.cause
        self.barred[cause] = np.append(self.barred[cause], rows) if cause in self.barred else rows

    def require(self, condition: Condition) -> None:
        self.conditions.append((self.cause, condition))

    def constrain(self, constraint: Constraint, cause: str | None = None) -> None:
        self.constraints.append(constraint)
        self.causes.append(cause or self.cause)

    def warn(self, code: WarningCode, message: str, cause: str | None = None) -> None:
        if len(self.warnings) < _MAX_WARNINGS:
            self.warnings.append(RuleWarning(code, f"{cause or self.cause}: {message}"))

    def eligible(self, needs_vectors: bool = False) -> Mask:
        """Return a mask of the live rows that pass every rule on single items."""
        items = self.items
        eligible = (items.has_vector if needs_vectors else items.live)[: items.rows].copy()
        if self.candidates is not None:
            chosen = np.zeros(items.rows, np.bool_)
            chosen[self.candidates] = self.passes(self.candidates)
            eligible &= chosen
        else:
            for _, condition in self.conditions:
                if isinstance(condition, ColumnTest):  # A slice avoids copying the column.
                    eligible &= condition(slice(items.rows))
                else:
                    eligible &= condition(np.arange(items.rows))
        for rows in self.barred.values():
            eligible[rows] = False
        return eligible

    def passes(self, rows: Ints) -> Mask:
        """Return which of the rows meet every condition."""
        passed = np.ones(len(rows), np.bool_)
        for _, condition in self.conditions:
            passed &= condition(rows)
        return passed
