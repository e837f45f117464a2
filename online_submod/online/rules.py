"""The size of a schedule, its business rules, and the schedule that comes out."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from online_submod.catalog.table import Id
from online_submod.errors import InputError
from online_submod.inputs import checks

MAX_SLOTS = 64
"""Slots that have experts of their own. Later places in a list follow the forecast."""
MAX_LENGTH = 1000
"""Items in a budgeted schedule, unless a request gives `k`."""
OWN_TERMS = -1
"""In place of an edition of the rules: the request had terms that a fixed list cannot follow."""
EVERY_ARRIVAL = 2**62


@dataclass(frozen=True)
class Rules:
    """`slots` items, or items whose costs add up to `budget`.

    Without `hard_cap` the budget holds in expectation, as in the paper. `max_per_group`,
    `filter` and `exclude` mean what they do in a select.
    """

    slots: int = 10
    budget: float | None = None
    hard_cap: bool = True
    max_per_group: Mapping[str, int] | None = None
    filter: Mapping[str, Sequence[Hashable]] | None = None
    exclude: Collection[Id] = frozenset()

    def __post_init__(self) -> None:
        object.__setattr__(self, "exclude", frozenset(checks.several(self.exclude)))
        if checks.count("slots", self.slots) == 0:
            raise InputError("out_of_range", "slots is 0; it must be 1 or more")
        if self.budget is not None and checks.number("budget", self.budget, 0) == 0:
            raise InputError("out_of_range", "budget is 0; it must be positive")

    @property
    def turns(self) -> int:
        """How many slots of experts there are: one for each unit of a budget."""
        return min(self.slots if self.budget is None else math.ceil(self.budget), MAX_SLOTS)

    @property
    def unit(self) -> float:
        """The time that one slot has to spend."""
        return 1.0 if self.budget is None else self.budget / self.turns


class Turn(NamedTuple):
    """Slot `slot` saw the first `start` items of a schedule, and added those up to `stop`."""

    slot: int
    start: int
    stop: int


class DrawTerms(NamedTuple):
    """What regret must know of a draw: the edition of the rules, and how many items had arrived.

    `leader` holds the ids and topics of a rival list that was drawn under the same terms.
    """

    edition: int = 0
    arrivals: int = EVERY_ARRIVAL
    leader: list[tuple[Id, dict[str, float]]] | None = None


class Schedule(NamedTuple):
    """A list to show. Hand it back with its feedback, however late.

    `gains` are estimates of what each item adds to the next job's reward. The fields after
    `stop_reason` record the items as they were shown, and how they were drawn.
    """

    ids: list[Id]
    gains: list[float]
    stop_reason: Literal["k", "budget", "exhausted"]
    arrivals: list[int]
    topics: list[dict[str, float]]
    turns: list[Turn]
    jobs_seen: int = 0
    era: int = -1
    terms: DrawTerms = DrawTerms()

    @property
    def value(self) -> float:
        return math.fsum(self.gains)
