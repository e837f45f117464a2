"""The methods `greedy` and `hedge`: the greedy loop, with the exponential mechanism for argmax."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from online_submod.greedy.loop import chosen, greedy
from online_submod.greedy.run import Run
from online_submod.kernels.arrays import Floats, Mask
from online_submod.online.rules import Rules
from online_submod.privacy.epoch import Choice, EpochStart
from online_submod.privacy.jobs import JobColumns
from online_submod.privacy.ledger import Ledger
from online_submod.privacy.mechanism import ExponentialMechanism
from online_submod.privacy.randomness import Randomness
from online_submod.privacy.scores import SPREAD, RetainedJobs
from online_submod.privacy.serving import MAX_SLOTS
from online_submod.privacy.zcdp import temperature_for
from online_submod.store.table import Id, Table


class PrivateGreedy(NamedTuple):
    """Private greedy or, with `reads_shown`, Hedge, whose gains are against the lists shown."""

    reads_shown: bool

    def next_list(self, epoch: EpochStart) -> Choice:
        items, rules, accountant = epoch.items, epoch.rules, epoch.accountant
        rho, paid = accountant.charge_draw(), []
        for account in accountant.accounts:
            if account.cohorts:
                columns = epoch.windows[account.window].columns()
                epochs = [cohort.epoch for cohort in account.cohorts]
                paid.append((columns, np.isin(columns.epochs, epochs)))
        if not paid:
            return Choice([], None)
        ledger = accountant.current.ledger(max_rho=rho)
        ids = draw(items, rules, paid, rho, ledger, epoch.randomness, self.reads_shown).ids
        return Choice(ids, _churn(epoch, ids) if accountant.epoch > 1 else None)


def _churn(epoch: EpochStart, ids: list[Id]) -> float | None:
    """The noise share: how much of the list is new, relative to what chance would change.

    Two draws in a row read nearly the same feedback, so they differ where noise decides.
    """
    others = np.count_nonzero(epoch.rules.scope(epoch.items).eligible()) - len(epoch.shown)
    if not ids or others <= 0:
        return None
    by_chance = len(ids) * others / (others + len(epoch.shown))
    return min(float(len(set(ids).difference(epoch.shown)) / by_chance), 1.0)


class Drawn(NamedTuple):
    """The `ids` are safe to publish. Their exact `value` is not, until noise is added to it."""

    ids: list[Id]
    value: int


def draw(
    items: Table,
    rules: Rules,
    windows: Sequence[tuple[JobColumns, Mask]],
    rho: float,
    ledger: Ledger,
    randomness: Randomness,
    as_published: bool = False,
) -> Drawn:
    """Draw a schedule from the chosen jobs. It costs `rho` for a user with a whole `ALLOWANCE`."""
    scope = rules.scope(items)
    eligible = scope.eligible()
    if not eligible.any():
        return Drawn([], 0)
    picks, discount = _shape(items, eligible, rules)
    jobs = RetainedJobs(items, windows, discount, as_published)
    per_pick = Fraction(SPREAD, temperature_for(rho, picks, SPREAD))
    chooser = ExponentialMechanism(
        per_pick, SPREAD, monotone=True, ledger=ledger, seed=randomness, whole_numbers=True
    )
    run = greedy(Run(jobs, eligible, picks, scope.constraints), partial(chosen, chooser))
    return Drawn([items.ids[row] for row in run.picks], jobs.value)


def _shape(items: Table, eligible: Mask, rules: Rules) -> tuple[int, Floats]:
    """How many picks to pay for, and the factor that turns each row's gain into gain per cost.

    Dividing by a tiny cost would multiply the sensitivity. So a cost counts as no less than the
    tenth percentile of the costs, and the gains of dearer items are scaled down, by factors of at
    most 1.
    """
    count = int(np.count_nonzero(eligible))
    if rules.budget is None:
        return min(rules.slots, count), np.ones(items.rows)
    costs = items.costs[: items.rows]
    cheap = float(np.quantile(costs[eligible], 0.1, method="lower"))
    floor = max(cheap, rules.budget / MAX_SLOTS, np.finfo(float).tiny)
    picks = min(max(math.ceil(rules.budget / floor), 1), count, MAX_SLOTS)
    return picks, floor / np.maximum(costs, floor)
