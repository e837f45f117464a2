"""Hindsight: the reward that a rival list would have earned from the window's jobs.

A rival must obey the rules and length that applied to each job's real list. There are two rivals,
and hindsight is the reward of the better one.

- The fixed list is greedy's list for the whole window. It is no fair rival where items have left
  the catalogue, nor for a request with its own `exclude` or a very large `k`.
- The leader covers those cases. It is drawn together with the schedule, by greedy on the window as
  it then stands, so it has not seen the jobs that judge it. A list chosen afterwards, from items
  that live for a few likes each, would win by luck alone.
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
    """A cap, so that one very long request does not make every later hindsight slow."""
    return max(rules.slots, MAX_SLOTS) if rules.budget is None else MAX_LENGTH


def hindsight(
    items: Table, evidence: Evidence, window: Window, rules: Rules, edition: int
) -> float:
    """The better rival's mean reward. For a job that one rival cannot serve, the other is used.

    If neither can, as after a change of rules, the job counts with the reward that it really gave.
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
    """Greedy's list for the jobs with `room` > 0, where `room` is each job's list length."""
    indexes, weights, sizes = window.since(window.first)
    weights = weights * (window.attainable & np.repeat(room > 0, sizes))

    def demand() -> Demand:
        wants = OpenWants(indexes, weights, sizes, window.shares, len(evidence.stamps))
        return Demand(items, evidence, wants, len(window), None)

    length = min(int(room.max()), longest_fixed_list(rules))
    return fill(items, demand, replace(rules, hard_cap=True), Random(0), length)


def _worth(listed: Schedule, evidence: Evidence, window: Window, room: Ints) -> Floats:
    """Each job's reward from the first `room` listed items that had arrived by its draw."""
    indexes, weights, sizes = window.since(window.first)
    jobs = np.repeat(np.arange(len(window)), sizes)
    wanted, unmet = weights * window.attainable, np.ones(len(window))
    worth, room = np.zeros(len(window)), room.copy()
    for arrival, topics in zip(listed.arrivals, listed.topics, strict=True):
        sees = (room > 0) & (arrival < window.facts["arrivals"])
        room -= sees
        if (index := evidence.index_of(arrival)) is not None:
            entries = np.flatnonzero(indexes == index)
            likers = jobs[entries]
            gains = wanted[entries] * unmet[likers] * sees[likers]
            worth[likers] += gains
            unmet[likers] -= gains / window.shares[likers]
        if named := topics.keys() & evidence.topics.keys():
            chances = np.zeros(len(evidence.stamps))
            chances[[evidence.topics[name] for name in named]] = [topics[name] for name in named]
            covered = wanted * chances[indexes] * sees[jobs]
            worth += np.bincount(jobs, covered, len(window))
            wanted -= covered
    return worth
