"""What the window's jobs would have given another list, under the terms that each was shown.

There are two rivals, and hindsight is the better one.

- The fixed list is greedy's for the whole window. It cannot speak for items that have left, nor
  for a request with terms of its own.
- The leader is drawn beside such a schedule, by greedy on the window as it then stood. It has not
  seen the jobs that judge it. A list chosen afterwards from items that live for a few likes each
  would win by luck alone.
"""

from dataclasses import replace
from random import Random

import numpy as np

from online_submod.kernels.arrays import Floats, Ints
from online_submod.online.demand import Demand
from online_submod.online.evidence import Evidence
from online_submod.online.rules import MAX_LENGTH, MAX_SLOTS, Rules
from online_submod.online.schedule import Schedule
from online_submod.online.slots import fill
from online_submod.online.window import NO_LEADER, WHOLE_LIST, OpenWants, Window
from online_submod.store.table import Table


def longest_fixed_list(rules: Rules) -> int:
    """One very long request must not make every later hindsight as long, and as slow."""
    return max(rules.slots, MAX_SLOTS) if rules.budget is None else MAX_LENGTH


def hindsight(
    items: Table, evidence: Evidence, window: Window, rules: Rules, edition: int
) -> float:
    """The better rival's mean reward. Where one cannot speak for a job, the other stands in.

    Where neither can, as after a change of rules, the job counts for what it really earned.
    """
    facts = window.facts
    has_leader, comparable = facts["leader"] != NO_LEADER, facts["edition"] == edition
    fixed = np.where(has_leader, facts["leader"], window.rewards)
    if comparable.any():
        sizes = np.where(facts["size"] == WHOLE_LIST, rules.length, facts["size"]) * comparable
        listed = _fixed_list(items, evidence, window, rules, sizes)
        fixed[comparable] = _worth(listed, evidence, window, sizes)[comparable]
    leader = np.where(has_leader, facts["leader"], fixed)
    return min(float(max(fixed.mean(), leader.mean())), 1.0)


def _fixed_list(
    items: Table, evidence: Evidence, window: Window, rules: Rules, room: Ints
) -> Schedule:
    places, weights, sizes = window.since(window.first)
    weights = weights * (window.attainable & np.repeat(room > 0, sizes))

    def demand() -> Demand:
        wants = OpenWants(places, weights, sizes, window.shares, len(evidence.stamps))
        return Demand(items, evidence, wants, len(window), None)

    length = min(int(room.max()), longest_fixed_list(rules))
    return fill(items, demand, replace(rules, hard_cap=True), Random(0), length)


def _worth(listed: Schedule, evidence: Evidence, window: Window, room: Ints) -> Floats:
    """To each job, of the first `room` listed items that had arrived when its list was drawn."""
    places, weights, sizes = window.since(window.first)
    jobs = np.repeat(np.arange(len(window)), sizes)
    wanted, unmet = weights * window.attainable, np.ones(len(window))
    worth, room = np.zeros(len(window)), room.copy()
    for arrival, topics in zip(listed.arrivals, listed.topics, strict=True):
        sees = (room > 0) & (arrival < window.facts["arrivals"])
        room -= sees
        if (place := evidence.place(arrival)) is not None:
            entries = np.flatnonzero(places == place)
            admirers = jobs[entries]
            gains = wanted[entries] * unmet[admirers] * sees[admirers]
            worth[admirers] += gains
            unmet[admirers] -= gains / window.shares[admirers]
        if named := topics.keys() & evidence.topics.keys():
            chances = np.zeros(len(evidence.stamps))
            chances[[evidence.topics[name] for name in named]] = [topics[name] for name in named]
            covered = wanted * chances[places] * sees[jobs]
            worth += np.bincount(jobs, covered, len(window))
            wanted -= covered
    return worth
