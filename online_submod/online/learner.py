"""What the two open learners share: a catalogue, rules, and seeded draws."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from functools import wraps
from random import Random
from typing import Any, TypeVar, cast

from online_submod.catalog.catalog import Catalog
from online_submod.inputs import checks
from online_submod.objectives.base import Objective
from online_submod.online.evidence import MAX_ENTRIES, Evidence
from online_submod.online.regret import Regret
from online_submod.online.rules import Rules
from online_submod.online.schedule import OWN_TERMS, DrawTerms, Schedule
from online_submod.store.table import Id

_SWEEP_EVERY = 1024

_Method = TypeVar("_Method", bound=Callable[..., Any])


def locked(method: _Method) -> _Method:
    """Hold the catalogue's lock. Kernels read its table unchecked, so it must not change."""

    @wraps(method)
    def with_lock(learner: Any, *args: Any, **keywords: Any) -> Any:
        with learner.catalog.lock:
            return method(learner, *args, **keywords)

    return cast(_Method, with_lock)


class Learner(ABC):
    """The base of the open learners.

    A learner reads the catalogue as it is at each call, so it needs no notice of changes.
    """

    def __init__(self, catalog: Catalog, rules: Rules, seed: int | str, width: int) -> None:
        self.catalog, self.rules, self.seed = catalog, rules, seed
        self.evidence = Evidence(width)
        self.draws = 0
        """Counts draws under a budget in expectation, which each need new random numbers."""
        self.edition = 0
        """Numbers the rules: it rises with every change of them."""
        self._latest: tuple[object, Schedule] | None = None
        """The last schedule, and the inputs that it was drawn from."""

    @property
    @abstractmethod
    def jobs(self) -> int:
        """How many jobs the learner has learnt from."""

    @locked
    def schedule(self, k: int | None = None, exclude: Iterable[Id] = ()) -> Schedule:
        """The list to show now. `k` replaces `slots`, or limits the length of a budgeted list."""
        k = None if k is None else checks.count("k", k)
        barred = frozenset(checks.several(exclude))
        self.draws += self.rules.holds_in_expectation
        inputs = (
            self.jobs,
            self.draws,
            self.rules.as_of(self.catalog),
            self.rules,
            self.edition,
            k,
            barred,
        )
        if self._latest is None or self._latest[0] != inputs:
            random = Random(f"{self.seed}/{self.jobs}/{self.draws}")
            self._latest = inputs, self._draw(k, barred, random)
        drawn = self._latest[1]
        return drawn._replace(ids=drawn.ids.copy(), gains=drawn.gains.copy())

    @locked
    def worth(self, earlier: Schedule) -> float:
        """The `value` that an earlier list would have if it were drawn now."""
        objective = self._objective()()
        return min(math.fsum(map(objective.add, self.catalog.table.rows_of(earlier.ids))), 1.0)

    def configure(self, rules: Rules) -> None:
        """Follow other rules from now on. What is known of the items stays."""
        self.edition += rules != self.rules
        self.rules = rules

    @abstractmethod
    def regret(self) -> Regret:
        """Reward over the latest jobs, and what it can be compared with."""

    @abstractmethod
    def _objective(self) -> Callable[[], Objective]:
        """A factory for the next job's expected reward. Each greedy pass needs a new objective."""

    @abstractmethod
    def _draw(self, k: int | None, exclude: Collection[Id], random: Random) -> Schedule: ...

    def _terms(self, exclude: Collection[Id]) -> DrawTerms:
        """The terms of a draw. `exclude` may be huge, so they record only whether it applied."""
        live = self.catalog.table.row_of
        own = any(id in live and id not in self.rules.excluded for id in exclude)
        return DrawTerms(OWN_TERMS if own else self.edition, self.catalog.next_arrival)

    def _sweep_is_due(self) -> bool:
        return self.jobs % _SWEEP_EVERY == 0 or len(self.evidence) > MAX_ENTRIES
