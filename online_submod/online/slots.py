"""Online greedy's slots (Streeter and Golovin, 2008; Liu et al., Definition F.7).

Each slot has one unit of the budget, which the papers call time. It draws an item, and proposes it
with probability time / cost if it cannot afford it, so a budget holds in expectation. Without a
budget, every item costs exactly one unit.
"""

from collections.abc import Callable, Collection, Iterator
from random import Random
from typing import Protocol

from online_submod.greedy.loop import better, greedy
from online_submod.greedy.run import Run
from online_submod.objectives.base import Objective
from online_submod.online.frontrunners import Frontrunners
from online_submod.online.rules import Rules
from online_submod.online.schedule import Schedule, Turn
from online_submod.store.table import Id, Table


class Experts(Protocol):
    def overrule(self, slot: int, run: Run, random: Random) -> int | None:
        """The slot's own draw, or None to follow the objective. The run has a feasible row."""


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
    k = rules.length if k is None else k
    scope = rules.scope(items, exclude)
    eligible, costs = scope.eligible(), None if rules.budget is None else items.costs
    slots = _Slots(rules, random, experts)
    run = greedy(Run(new_objective(), eligible, k, scope.constraints, costs), slots.proposals)
    turns = slots.turns(len(run.picks))
    if run.budget is not None and not slots.overruled:
        # Greedy by gain per cost can be arbitrarily bad: a cheap item may block the one valuable
        # item.
        by_gain = Run(new_objective(), eligible, k, scope.constraints)
        if (
            better(run, greedy(by_gain, lambda run: iter(Frontrunners(run))), margin=1e-9)
            is by_gain
        ):
            run, turns = by_gain, []
    return Schedule(
        items.ids_of(run.picks),
        _within_one(run.gains),
        run.stop_reason(k),
        items.arrivals[run.picks].tolist(),
        [items.topics.get(row) for row in run.picks],
        turns,
    )


class _Slots:
    """One pass through the slots. Any positions that they leave empty are filled greedily."""

    def __init__(self, rules: Rules, random: Random, experts: Experts | None) -> None:
        self.overruled = False
        self._rules, self._random, self._experts = rules, random, experts
        self._starts: list[int] = []  # How many picks came before each slot, and after the last.
        self._accountable: list[int] = []

    def proposals(self, run: Run) -> Iterator[int]:
        rules, items, front = self._rules, run.objective.items, Frontrunners(run)
        unruled, unruled_front = run, front
        if self._experts is not None and (run.constraints or run.open.sum() < len(items)):
            unruled = Run(run.objective, items.live[: items.rows], run.k, (), run.costs)
            unruled_front = Frontrunners(unruled)
        for slot in range(rules.turns):
            if front.best() is None:
                return
            self._starts.append(len(run.picks))
            # A slot is accountable only if it would choose the same without the rules, so that it
            # gets no regret for an item that a rule kept from it.
            if self._experts is not None and unruled_front.best() == front.best():
                self._accountable.append(slot)
            for row in self._turn(slot, run, front):
                yield row
                if unruled is not run:
                    unruled.hold(row)
        self._starts.append(len(run.picks))
        if not rules.holds_in_expectation:
            yield from front

    def turns(self, picks: int) -> list[Turn]:
        """The turns of the accountable slots, whose experts the list's jobs will pay."""
        bounds = [*self._starts, picks]
        return [Turn(slot, bounds[slot], bounds[slot + 1]) for slot in self._accountable]

    def _turn(self, slot: int, run: Run, front: Frontrunners) -> Iterator[int]:
        time, experts = self._rules.unit, self._experts
        while time > 0 and (row := front.best()) is not None:
            if experts and (drawn := experts.overrule(slot, run, self._random)) is not None:
                row, self.overruled = drawn, True
            cost = 1.0 if run.costs is None else run.costs.item(row)
            if cost <= time or self._random.random() * cost < time:
                yield row
            time -= cost


def _within_one(gains: list[float]) -> list[float]:
    """Cap the gains' running sum at 1, since estimates may exceed what a job can be worth."""
    left, capped = 1.0, []
    for gain in gains:
        capped.append(min(gain, left))
        left -= capped[-1]
    return capped
