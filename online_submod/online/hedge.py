"""One Hedge learner per slot, over all items: the part that carries the regret bound.

Each item is an expert, and a slot pays it the gain that it would have added to the published items
before that slot. A slot follows the forecast while its regret to the best item is within an
allowance, and draws by Hedge otherwise.

Why regret stays bounded. Let D be the sum over decisions of d², where d jobs judged a decision, and
let n count all items that there ever were. An item that is absent, or already in the prefix,
gains nothing, so leaving it out of a draw can only help. After the slot's last decision by the
forecast, its regret is at most ALLOWANCE·√D + d. From there on Hedge at rate η = 6/√D adds at
most √D·ln(n)/6 for its start, Σ min(d, ηd²/8) ≤ 2√D for its steps, and √D in expectation for
the luck of its draws (Doob). In all that is (5 + ln(n)/6)·√D, and (1 - 1/e)-regret is at most
the sum over the slots, by the usual analysis of greedy with additive errors.
"""

import math
from random import Random
from typing import NamedTuple

import numpy as np

from online_submod.greedy.run import Run
from online_submod.kernels.arrays import Floats, Ints
from online_submod.kernels.jit import brief_kernel
from online_submod.online.evidence import Evidence
from online_submod.online.forecast import WIDTH
from online_submod.online.rules import Rules
from online_submod.online.schedule import Turn
from online_submod.store.table import Table

ALLOWANCE = 1.0
_RATE = 6.0


class SlotState(NamedTuple):
    """The state of the slots, apart from what each item was paid.

    `earned` is each slot's own reward, `exposure` is D, and `hedging` says which slots draw by
    Hedge. For `safe_for` more jobs, no slot's regret can pass the allowance.
    """

    earned: list[float]
    exposure: int
    hedging: list[bool]
    safe_for: int


class SlotExperts:
    """Keeps what slot j has paid each key in column `WIDTH + j` of the evidence."""

    def __init__(self, evidence: Evidence, rules: Rules, state: SlotState | None = None) -> None:
        state = state or SlotState([0.0] * rules.turns, 0, [False] * rules.turns, 0)
        self._evidence = evidence
        self._unit = None if rules.budget is None else rules.unit
        self._earned: list[float] = np.reshape(state.earned, rules.turns).tolist()
        self._last_turns: tuple[list[Turn], Ints] = [], np.zeros((0, 3), np.int64)
        self._exposure, self._hedging, self._safe_for = state[1:]

    @property
    def state(self) -> SlotState:
        return SlotState(self._earned.copy(), self._exposure, self._hedging, self._safe_for)

    def pay(self, turns: list[Turn], indexes: Ints, offers: Floats) -> None:
        """Pay the keys at `indexes` for one job, in each of the slots that `turns` names.

        `offers[i, j]` is what key j would have added to the first i items shown. If `offers` has
        fewer prefixes than the list, its last one stands for all longer ones.
        """
        # Many jobs judge one schedule, and converting its turns for each would add a fifth to a
        # job's time.
        if turns != self._last_turns[0]:
            self._last_turns = turns.copy(), np.array(turns, np.int64)
        add_offers(self._evidence.values, indexes, offers, self._last_turns[1])

    def earn(self, turns: list[Turn], gains: list[float], lag: int) -> None:
        """Credit the slots with a job that came `lag` jobs after its schedule was drawn."""
        for slot, start, stop in turns if gains else ():
            self._earned[slot] += sum(gains[start:stop])
        self._exposure += 1 + 2 * lag  # Over a decision's d jobs this adds up to d².
        self._safe_for -= 1

    def review(self, items: Table) -> None:
        """Decide which slots hedge.

        A job adds at most 1 to a slot's regret, so the pass over all items is seldom needed.
        """
        if self._safe_for >= 0:
            return
        evidence = self._evidence
        live = evidence.live(items)
        rows = np.flatnonzero(items.live) if evidence.topics else live[1]
        best = [self._paid(j, items, rows, live).max(initial=0) for j in range(len(self._earned))]
        slack = ALLOWANCE * math.sqrt(self._exposure) - np.subtract(best, self._earned)
        self._hedging = (slack < 0).tolist()
        self._safe_for = max(0, math.floor(slack.min()))

    def overrule(self, slot: int, run: Run, random: Random) -> int | None:
        """The row that a hedging slot draws, or None if the slot follows the forecast."""
        if not self._hedging[slot]:
            return None
        items = run.objective.items
        rows = items.by_arrival(run.feasible())
        paid = self._paid(slot, items, rows, self._evidence.live(items))
        weights = np.cumsum(np.exp((paid - paid.max()) * _RATE / math.sqrt(self._exposure)))
        return int(rows[np.searchsorted(weights, random.random() * weights[-1])])

    def _paid(self, slot: int, items: Table, rows: Ints, live: tuple[Ints, Ints]) -> Floats:
        """What each row would have earned in the slot, had the slot drawn it every time.

        Under a budget, that is scaled by the chance that the slot can afford the row.
        """
        column, topics = self._evidence.values[:, WIDTH + slot], self._evidence.topics
        by_row = np.zeros(items.rows)
        by_row[live[1]] = column[live[0]]
        paid = by_row[rows]
        if topics:
            table = items.topics.vocabulary.table({t: column.item(at) for t, at in topics.items()})
            paid += items.topics.dot(rows, table)
        if self._unit is not None:
            paid *= self._unit / np.maximum(items.costs[rows], self._unit)
        return paid


@brief_kernel
def add_offers(values: Floats, indexes: Ints, offers: Floats, turns: Ints) -> None:
    for turn in range(len(turns)):
        column, prefix = WIDTH + turns[turn, 0], min(turns[turn, 1], len(offers) - 1)
        if not (WIDTH <= column < values.shape[1] and prefix >= 0):
            raise IndexError("the schedule has a slot that this learner lacks")
        for i, index in enumerate(indexes):
            values[index, column] += offers[prefix, i]
