"""The size of a schedule, and its business rules."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from msgspec.structs import replace

from online_submod.catalog.catalog import Catalog
from online_submod.errors import InputError
from online_submod.inputs import checks
from online_submod.kernels.arrays import Ints, Mask
from online_submod.online.schedule import Schedule
from online_submod.request.budget import limit_cost
from online_submod.request.fields import Request
from online_submod.scope.constraint import Preference
from online_submod.scope.scope import RuleWarning, Scope
from online_submod.store.table import Id, Table

MAX_SLOTS = 64
"""The most slots that have experts of their own. Later positions follow the forecast."""
MAX_LENGTH = 1000
_NO_RULES = Request()


@dataclass(frozen=True)
class Rules:
    """A schedule has `slots` items, or items whose costs add up to `budget`.

    Without `hard_cap` the budget holds in expectation, as in the paper. The fields of `request`
    that bind schedules mean what they do in a select. Two of them, `max_per_group` and `filter`,
    can also be given directly.
    """

    slots: int = 10
    budget: float | None = None
    hard_cap: bool = True
    max_per_group: Mapping[str, int] | None = None
    filter: Mapping[str, Sequence[Hashable]] | None = None
    request: Request = _NO_RULES

    def __post_init__(self) -> None:
        if checks.count("slots", self.slots) == 0:
            raise InputError("out_of_range", "slots is 0; it must be 1 or more")
        if self.budget is not None and checks.number("budget", self.budget, 0) == 0:
            raise InputError("out_of_range", "budget is 0; it must be positive")

    @cached_property
    def binding(self) -> Request:
        """The rules that apply to schedules, as one request. Direct fields override `request`."""
        direct: dict[str, Any] = {"max_per_group": self.max_per_group, "filter": self.filter}
        return Request(**direct).over(self.request).for_schedules()

    @cached_property
    def excluded(self) -> frozenset[Id]:
        return frozenset(
            () if self.request.exclude is None else checks.several(self.request.exclude, "exclude")
        )

    @cached_property
    def has_conditions(self) -> bool:
        """False if `admits` is sure to admit every item."""
        return bool(self.binding.given().keys() - {"exclude"})

    def as_of(self, catalog: Catalog) -> tuple[int, float | None]:
        """A cache key: all that the scope depends on, apart from the rules themselves."""
        return catalog.version, None if self.binding.max_age_s is None else catalog.table.time()

    def scope(self, items: Table, exclude: Iterable[Id] = ()) -> Scope:
        """What a schedule may hold, without the ids that one request excludes."""
        scope = self.binding.apply_rules(Scope(items))
        scope.bar(items.rows_of(exclude), "exclude")
        if self.budget is not None and self.hard_cap:
            limit_cost(self.budget, scope)
        return scope

    def admits(self, items: Table, rows: Ints) -> Mask:
        """Which rows meet the conditions. The time taken does not grow with the catalogue."""
        return self._conditions(items).passes(rows)

    def warnings(self, items: Table) -> list[RuleWarning]:
        """Warnings about the rules that have no effect on these items."""
        return self._conditions(items).warnings if self.has_conditions else []

    def _conditions(self, items: Table) -> Scope:
        """The scope without `exclude`, which may name very many items."""
        return replace(self.binding, exclude=None).apply_rules(Scope(items))

    def still_allow(self, items: Table, drawn: Schedule) -> bool:
        """Whether an earlier list breaks no rule, and its items are live with the same topics."""
        rows = items.rows_of(drawn.ids)
        if items.arrivals[rows].tolist() != drawn.arrivals:
            return False
        if list(map(items.topics.get, rows.tolist())) != drawn.topics:
            return False
        scope = self.scope(items)
        for rule in scope.constraints:
            rule.reset()
            for row in rows[:, None]:
                if not rule.allows(row) or (isinstance(rule, Preference) and rule.penalties(row)):
                    return False
                rule.add(row.item())
        return bool(scope.passes(rows).all())

    @property
    def holds_in_expectation(self) -> bool:
        """Whether a budget binds only the mean cost, so that each draw must be a fresh one."""
        return self.budget is not None and not self.hard_cap

    @property
    def length(self) -> int:
        """The most items in a schedule, unless a request gives `k`."""
        return self.slots if self.budget is None else MAX_LENGTH

    @property
    def turns(self) -> int:
        """The number of slots with experts. A budget has one for each unit, up to `MAX_SLOTS`."""
        return min(self.slots if self.budget is None else math.ceil(self.budget), MAX_SLOTS)

    @property
    def unit(self) -> float:
        """The part of the budget that one slot may spend, or 1 if there is no budget."""
        return 1.0 if self.budget is None else self.budget / self.turns
