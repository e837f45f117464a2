"""One epoch of the method `counts`: count users, release counts if they are due, and rank."""

import numpy as np

from online_submod.kernels.arrays import Mask
from online_submod.online.rules import Rules
from online_submod.privacy.accountant import EARLY, Account, Charge
from online_submod.privacy.counting import MAX_TOPIC_BYTES
from online_submod.privacy.counts.histogram import (
    Cells,
    Noisy,
    deviation_for,
    histogram,
    with_noise,
)
from online_submod.privacy.counts.memory import DecayedCounts, top_indexes
from online_submod.privacy.counts.ranking import ranked
from online_submod.privacy.counts.timing import ReleaseTiming
from online_submod.privacy.epoch import Choice, EpochStart
from online_submod.privacy.jobs import ALLOWANCE, JobColumns
from online_submod.privacy.ledger import Ledger
from online_submod.store.table import Table

HEAD_COUNT_SHARE = 0.04
"""The share of the draws' ρ that pays for head counts: noisy counts of the waiting users."""

_FAINT, _CLEAR = 3.0, 6.0


class NoisyCounts:
    """The method's state, which is all public: the `pace`, and memories of `likes` and `topics`."""

    def __init__(self) -> None:
        self.pace, self.likes, self.topics = ReleaseTiming(), DecayedCounts(), DecayedCounts()

    def next_list(self, epoch: EpochStart) -> Choice:
        items, accountant = epoch.items, epoch.accountant
        cells, slots = _cells(items, epoch.rules), max(len(epoch.shown), 1)
        if self.pace.since is None:
            self.pace.since = epoch.ended - float(accountant.terms.epoch_length)
        for account in accountant.accounts:
            if accountant.terms.epoch_s is None:
                self._count_heads(epoch, account)
            is_due = account is not accountant.current or self._is_due(epoch)
            if is_due and (charge := account.charge_rest()):
                self._release(epoch, cells, slots, account, charge)
        if not len(cells.rows):
            return Choice([], None)
        likes = self.likes.estimates(cells.ids)
        topics = self.topics.estimates(cells.topics)
        return ranked(items, epoch.rules, cells, likes, topics, _repeats(likes, slots))

    def _count_heads(self, epoch: EpochStart, account: Account) -> None:
        """Tell the pace the noisy total weight of the jobs that no head count has read yet."""
        if charge := account.charge_unread(HEAD_COUNT_SHARE):
            jobs, chosen, ledger = _paid_for(epoch, account, charge)
            stream = epoch.randomness.derive(b"heads", b"%d" % account.window)
            self.pace.count(with_noise(jobs.weights[chosen].sum(keepdims=True), ledger, stream))

    def _is_due(self, epoch: EpochStart) -> bool:
        """Whether to release the current window's counts now. This reads only public figures."""
        accountant, terms = epoch.accountant, epoch.accountant.terms
        if terms.epoch_s is not None:
            # A window that has just begun holds only early feedback, which can wait an epoch.
            is_new = [cohort.epoch for cohort in accountant.current.cohorts] == [EARLY]
            return not is_new or epoch.now >= epoch.ended + terms.epoch_s
        waited = epoch.now - (self.pace.since or 0)
        if terms.memory_s is not None and waited >= terms.memory_s:
            return True
        # A window's end brings a release in any case, and that one should not be nearly empty.
        deviation = deviation_for(accountant.current.for_draws) / ALLOWANCE
        is_late = accountant.window_end - epoch.now < waited / 2
        return not is_late and self.pace.has_enough_users(deviation)

    def _release(
        self, epoch: EpochStart, cells: Cells, slots: int, account: Account, charge: Charge
    ) -> None:
        items, names = epoch.items, cells.ids
        jobs, chosen, ledger = _paid_for(epoch, account, charge)
        repeats = _repeats(self.likes.estimates(names), slots)
        exact = histogram(items, cells, jobs, chosen, items.rows_of(epoch.shown), repeats)
        stream = epoch.randomness.derive(b"counts", b"%d" % account.window)
        counts, deviation = with_noise(exact, ledger, stream)

        memory_s, had_list = epoch.accountant.terms.memory_s, bool(self.likes.names)
        waited = epoch.now - (self.pace.since or 0)
        most_kept = 1.0 if memory_s is None else max(1 - waited / memory_s, 0.0)
        likes, topics = (Noisy(part, deviation) for part in np.split(counts, [len(names)]))
        self.likes, by_likes = self.likes.after(names, likes, slots, most_kept)
        self.topics, by_topics = self.topics.after(cells.topics, topics, slots, most_kept)
        self.pace.restart(epoch.now, (by_likes + by_topics) / slots if had_list else None)


def _cells(items: Table, rules: Rules) -> Cells:
    """The items that may be listed and their topics, in an order that a restart keeps."""
    rows = items.by_arrival(np.flatnonzero(rules.scope(items).eligible()))
    names = items.topics.vocabulary.names
    held = (str(names[code]) for code in np.unique(items.topics.entries_of(rows)[1]).tolist())
    topics = sorted(name for name in held if len(name.encode()) <= MAX_TOPIC_BYTES)
    return Cells(rows, items.ids_of(rows.tolist()), topics)


def _paid_for(
    epoch: EpochStart, account: Account, charge: Charge
) -> tuple[JobColumns, Mask, Ledger]:
    """A window's jobs, a mask of those that the charge covers, and a ledger of just its ρ."""
    jobs = epoch.windows[account.window].columns()
    return jobs, np.isin(jobs.epochs, charge.epochs), account.ledger(max_rho=charge.rho)


def _repeats(likes: Noisy, slots: int) -> float:
    """The factor for a like whose job is already satisfied higher up in the list.

    Marginal gains make the better list, but are smaller than popularity, so noise hurts them more.
    They take over as the list's weakest count rises from `_FAINT` to `_CLEAR` deviations of the
    noise.
    """
    if not (likes.deviation and len(likes.counts)):
        return 1.0
    weakest = likes.counts[top_indexes(likes.counts, slots)[-1]] / likes.deviation
    return float(np.clip((_CLEAR - weakest) / (_CLEAR - _FAINT), 0, 1))
