"""Epochs, windows and the privacy budget that each has spent. Nothing here depends on feedback.

The feedback that arrives between two draws is a cohort. A user's jobs in one window weigh at most 1
together, so the draws cost that user no more than they cost the window's most charged cohort. A
cohort that cannot pay for a draw is left out of it. That one rule keeps every window within its
budget, whatever is reconfigured.

A draw is paid for here before it starts. Its samplers then charge a `Ledger` whose limit is exactly
that ρ, so a sampler that would spend more is refused.
"""

import math
from fractions import Fraction
from typing import NamedTuple

from msgspec import UNSET, Struct, UnsetType

from online_submod.privacy.ledger import Ledger
from online_submod.privacy.terms import PrivacyTerms, as_written
from online_submod.privacy.zcdp import rho_of

RELEASE_SHARE = 0.1
"""The share of a window's ρ that is kept for its reward and regret. Draws get the rest."""
MAX_DRAWS = 1000
EARLY = -1
"""Stands for the epoch of feedback that was stamped for a window before the clock reached it."""
WAITING = -2
"""Like `EARLY`, while the clock has still not reached that window. No cohort has this number."""
FORGOTTEN = -3
"""Stands for the epoch of a job of which only the weight is left, to enforce its user's cap."""

_ROOM_FOR_ROUNDING = 1 - 1e-9


class Cohort(Struct, array_like=True):
    """The feedback of one epoch, and the ρ that draws have cost it.

    `overlapped` is the cost to a user who also has feedback in the adjoining windows. A draw that
    reads n windows costs such a user n² times as much, which is booked as n times in each window.
    """

    epoch: int
    draws: int = 0
    spent: float = 0.0
    overlapped: float = 0.0


class Charge(NamedTuple):
    """The ρ that has been paid for reading the feedback of these epochs."""

    rho: float
    epochs: list[int]


class Account(Struct):
    """One window's budget, which can fall but never rise, and the ρ spent of it.

    `drawn` and `overlapped` are the highest `spent` and `overlapped` that any cohort has reached,
    and `released` is the ρ of the window's reward and regret. `forfeited` holds `drawn` and
    `overlapped` as they were when the jobs were erased, and with them the record of users' caps.
    """

    window: int
    epsilon: float
    delta: float
    cohorts: list[Cohort] = []
    drawn: float = 0.0
    overlapped: float = 0.0
    released: float = 0.0
    forfeited: tuple[float, float] | UnsetType = UNSET

    @property
    def rho(self) -> float:
        return rho_of(self.epsilon, self.delta) * _ROOM_FOR_ROUNDING

    @property
    def for_draws(self) -> float:
        return self.rho * (1 - RELEASE_SHARE)

    def ledger(self, *, rho_spent: float = 0.0, max_rho: float = math.inf) -> Ledger:
        return Ledger(self.epsilon, self.delta, rho_spent=rho_spent, max_rho=max_rho)

    def charge_unread(self, share: float) -> Charge | None:
        """Charge a share of the draws' budget to the cohorts that are unread and can pay it."""
        cost = self.for_draws * share
        unread = [c for c in self.cohorts if not c.draws and c.spent + cost <= self.for_draws]
        return self.charge(unread, cost)

    def charge_rest(self) -> Charge | None:
        """Charge the cohorts for the last time: all that the most charged of them has left.

        A cohort that has spent over half is dropped unread. Including it would lower the common ρ,
        and so add noise to the others.
        """
        able, self.cohorts = [c for c in self.cohorts if c.spent <= self.for_draws / 2], []
        left = self.for_draws - max((cohort.spent for cohort in able), default=0)
        return self.charge(able, left * _ROOM_FOR_ROUNDING)

    def charge(self, cohorts: list[Cohort], cost: float, windows: int = 1) -> Charge | None:
        """Charge the cohorts for one draw, which reads the feedback of so many windows together."""
        for cohort in cohorts:
            cohort.draws += 1
            cohort.spent += cost
            cohort.overlapped += cost * windows
            self.drawn = max(self.drawn, cohort.spent)
            self.overlapped = max(self.overlapped, cohort.overlapped)
        return Charge(cost, [cohort.epoch for cohort in cohorts]) if cohorts else None


class Accountant(Struct):
    """The accounts of one learner. `accounts` holds the last window's, if any, and this one's.

    `closed` is the most ρ that one user can have spent in all windows before those.
    """

    terms: PrivacyTerms
    accounts: list[Account]
    window_end: float
    epoch_end: float
    epoch: int = 0
    closed: float = 0.0

    @classmethod
    def open(cls, terms: PrivacyTerms, now: float) -> "Accountant":
        window_end = _boundary_after(now, as_written(terms.window_s))
        epoch_end = min(_boundary_after(now, terms.epoch_length), window_end)
        return cls(terms, [Account(0, terms.epsilon, terms.delta)], window_end, epoch_end)

    @property
    def current(self) -> Account:
        return self.accounts[-1]

    def amend(self, terms: PrivacyTerms) -> None:
        """Take new terms. No boundary moves, and a looser budget waits for the next window."""
        self.terms = terms
        for account in self.accounts:
            if rho_of(terms.epsilon, terms.delta) < rho_of(account.epsilon, account.delta):
                account.epsilon, account.delta = terms.epsilon, terms.delta

    def forfeit(self) -> None:
        """Note that all jobs are erased.

        Their users can now count again in the same window, so later cohorts start with the cost so
        far.
        """
        for account in self.accounts:
            account.cohorts, account.forfeited = [], (account.drawn, account.overlapped)

    def next_epoch(self, now: float) -> Account | None:
        """Start the epoch that holds `now`. Returns the account of a window that this ends."""
        ended = self.current if now >= self.window_end else None
        self.current.cohorts.append(Cohort(self.epoch, 0, *self.current.forfeited or ()))
        if ended is not None:
            self._next_window(now)
        self.epoch += 1
        self.epoch_end = min(_boundary_after(now, self.terms.epoch_length), self.window_end)
        return ended

    def _next_window(self, now: float) -> None:
        *older, ended = self.accounts
        self.closed += sum(account.overlapped + account.released for account in older)
        opened = Account(ended.window + 1, self.terms.epsilon, self.terms.delta, [Cohort(EARLY)])
        self.accounts = [ended, opened]
        self.window_end = self.later_window(now)[1]

    def later_window(self, time: float) -> tuple[float, float]:
        """The start and the end of the window that holds `time`, which is `window_end` or later."""
        # A new length must not cut a window short, or users would be counted again too soon.
        length = as_written(self.terms.window_s)
        soonest = float((math.ceil(as_written(self.window_end) / length) + 1) * length)
        if time < soonest:
            return self.window_end, soonest
        end = _boundary_after(time, length)
        return float((round(as_written(end) / length) - 1) * length), end

    def charge_draw(self) -> float:
        """Drop the cohorts that are too old or cannot pay, charge the rest, and return the ρ."""
        memory = as_written(self.terms.memory_s or self.terms.window_s)
        draws = min(math.ceil(memory / self.terms.epoch_length), MAX_DRAWS)
        cost = self.current.for_draws / draws * _ROOM_FOR_ROUNDING
        for account in self.accounts:
            room = account.for_draws - cost
            account.cohorts = [c for c in account.cohorts if c.draws < draws and c.spent <= room]
        windows = sum(bool(account.cohorts) for account in self.accounts)
        for account in self.accounts:
            account.charge(account.cohorts, cost, windows)
        return cost

    def charge_release(self, account: Account) -> float:
        """Charge and return the ρ of an ended window's figures: 0 if a cut budget left none."""
        if account.drawn <= account.for_draws:
            account.released = account.rho * RELEASE_SHARE
        return account.released

    @property
    def epsilon_limit(self) -> float:
        """The larger of the budgets in force for this window and the last."""
        return max(one.epsilon for one in self.accounts)

    @property
    def epsilon_spent(self) -> float:
        """The most that one user's feedback in this window or the last has cost."""
        return max(one.ledger(rho_spent=one.drawn + one.released).spent for one in self.accounts)

    @property
    def epsilon_total(self) -> float:
        """The most that a user who was active in every window has spent."""
        rho = self.closed + sum(one.overlapped + one.released for one in self.accounts)
        return self.current.ledger(rho_spent=rho).spent


def _boundary_after(now: float, length: Fraction) -> float:
    """The first multiple of `length` that is after `now`, even once it is rounded to a float."""
    count = as_written(now) // length + 1
    boundary = float(count * length)
    return boundary if boundary > now else float((count + 1) * length)
