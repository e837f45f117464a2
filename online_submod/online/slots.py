"""The loop of online greedy (Streeter and Golovin, 2008; Liu et al., Definition F.7).

Each slot has one unit of time. It draws an item and appends it with probability time / cost,
so a budget holds in expectation. With `slots`, every item takes exactly one unit.
"""

import math
from collections.abc import Callable, Collection
from random import Random
from typing import Literal, Protocol

from online_submod.catalog.table import Id, Table
from online_submod.greedy.run import Run
from online_submod.objectives.base import Objective
from online_submod.online.leaders import Leaders
from online_submod.online.rules import MAX_LENGTH, Rules, Schedule, Turn
from online_submod.request.constraint import Budget
from online_submod.request.scope import Options, Request


class Experts(Protocol):
    def overrule(self, slot: int, run: Run, random: Random) -> int | None:
        """The slot's own draw, or None to follow the objective. Some row is feasible."""


def fill(
    items: Table,
    new_objective: Callable[[], Objective],
    rules: Rules,
    random: Random,
    k: int | None = None,
    exclude: Collection[Id] = (),
    experts: Experts | None = None,
) -> Schedule:
    """Draw a schedule of at most `k` items. Without `experts` it is greedy for the objective."""
    if k is None:
        k = rules.slots if rules.budget is None else MAX_LENGTH
    capped = rules.budget is not None and rules.hard_cap
    barred = [*rules.exclude, *exclude]
    options = Options(exclude=barred, filter=rules.filter, max_per_group=rules.max_per_group)
    request = Request(items, options)
    eligible, constraints = request.eligible(False, ()), request.constraints()
    if rules.budget is not None and capped:
        constraints.append(Budget(items.costs, rules.budget))

    costs = None if rules.budget is None else items.costs
    slots = _Slots(Run(new_objective(), eligible, k, constraints, costs), rules, random, experts)
    for slot in range(rules.turns):
        slots.take_turn(slot)
    run, turns = slots.run, slots.turns
    if capped or rules.budget is None:
        _top_up(run, slots.shortlist)
    if capped and not slots.overruled:
        # Gain per cost alone can be arbitrarily bad: a trifle may block the one large item.
        by_gain = Run(new_objective(), eligible, k, constraints)
        _top_up(by_gain, Leaders(by_gain))
        if math.fsum(by_gain.gains) > math.fsum(run.gains) * (1 + 1e-9):
            run, turns = by_gain, []
    return Schedule(
        [items.ids[row] for row in run.picks],
        _within_one(run.gains),
        _stop_reason(run, request, rules),
        items.arrivals[run.picks].tolist(),
        [items.topics.get(row) for row in run.picks],
        turns,
    )


class _Slots:
    """One pass through the slots. `turns` lists those that will answer for their pick."""

    def __init__(self, run: Run, rules: Rules, random: Random, experts: Experts | None) -> None:
        self.run, self.shortlist = run, Leaders(run)
        self.turns: list[Turn] = []
        self.overruled = False
        self._unit, self._random, self._experts = rules.unit, random, experts
        items = run.objective.items
        self._unruled, self._unruled_shortlist = run, self.shortlist
        if experts is not None and (run.constraints or run.open.sum() < len(items)):
            self._unruled = Run(run.objective, items.live[: items.rows], run.k, (), run.costs)
            self._unruled_shortlist = Leaders(self._unruled)

    def take_turn(self, slot: int) -> None:
        run, start, time = self.run, len(self.run.picks), self._unit
        if start == run.k or self.shortlist.best() is None:
            return
        # A slot is not blamed for passing over an item that a rule kept from it.
        answerable = self._unruled_shortlist.best() == self.shortlist.best()
        while time > 0 and len(run.picks) < run.k and (row := self._draw(slot)) is not None:
            cost = 1.0 if run.costs is None else run.costs.item(row)
            if cost <= time or self._random.random() * cost < time:
                run.take(row)
                if self._unruled is not run:
                    self._unruled.hold(row)
            time -= cost
        if self._experts is not None and answerable:
            self.turns.append(Turn(slot, start, len(run.picks)))

    def _draw(self, slot: int) -> int | None:
        leader = self.shortlist.best()
        if leader is None or self._experts is None:
            return leader
        drawn = self._experts.overrule(slot, self.run, self._random)
        self.overruled |= drawn is not None
        return leader if drawn is None else drawn


def _top_up(run: Run, shortlist: Leaders) -> None:
    while len(run.picks) < run.k and (row := shortlist.best()) is not None:
        run.take(row)


def _within_one(gains: list[float]) -> list[float]:
    """Estimates may add up to more than a job can be worth."""
    left, capped = 1.0, []
    for gain in gains:
        capped.append(min(gain, left))
        left -= capped[-1]
    return capped


def _stop_reason(run: Run, request: Request, rules: Rules) -> Literal["k", "budget", "exhausted"]:
    if len(run.picks) == run.k:
        return "k"
    if rules.budget is None:
        return "exhausted"
    unbudgeted = Run(run.objective, request.eligible(False, ()), run.k, request.constraints())
    for row in run.picks:
        unbudgeted.hold(row)
    return "budget" if len(unbudgeted.feasible()) else "exhausted"
