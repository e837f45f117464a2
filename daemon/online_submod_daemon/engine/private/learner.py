"""What a private feed keeps, and its two ways out: a draw per epoch and a release per window."""

from collections.abc import Iterator, Mapping

import numpy as np

from online_submod import InputError
from online_submod.privacy.randomness import Randomness
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.private import jobs
from online_submod_daemon.engine.private.budget import EARLY, Account, Budget
from online_submod_daemon.engine.private.counting import counted
from online_submod_daemon.engine.private.draw import draw
from online_submod_daemon.engine.private.jobs import WindowJobs, pseudonym
from online_submod_daemon.engine.private.release import release
from online_submod_daemon.engine.private.serving import MAX_SLOTS
from online_submod_daemon.engine.records import Changes
from online_submod_daemon.engine.schedule.scheduler import CurvePoint, ScheduleReport, Visit
from online_submod_daemon.engine.state import storage
from online_submod_daemon.engine.state.settings import PrivacySettings, Settings

_LEDGER = b"b"
_MAX_ORDER = 3 * MAX_SLOTS
_MAX_RELEASES = 200


class _Ledger(storage.Revised):
    """All that is public: the budget, the items drawn (latest draw first) and the releases."""

    budget: Budget
    order: list[str]
    curve: list[CurvePoint]


class _Spent(storage.Stored):
    """What a feed that was dropped leaves to the next one of its name."""

    budget: Budget


_decode_ledger, _decode_spent = storage.decoder(_Ledger), storage.decoder(_Spent)


class PrivateLearner:
    """Holds the jobs of three windows at most: the last, this one and the next."""

    def __init__(self, context: FeedContext, records: Mapping[bytes, bytes]) -> None:
        """Without `records` it is of no use until the first `amend`."""
        self._context = context
        self._windows: dict[int, WindowJobs] = {}
        self._changes: Changes = {}
        self._ledger_changed = False
        self._opened = bool(records)
        if records:
            self._ledger = _decode_ledger(records[_LEDGER])
        for key in sorted(key for key in records if key.startswith(jobs.PREFIX)):
            self._jobs(jobs.window_of(key)).load(records[key])

    @property
    def order(self) -> list[str]:
        return self._ledger.order

    def amend(self, terms: PrivacySettings, now: float) -> None:
        if not self._opened:
            spent = self._context.ledgers.get(self._context.name)
            budget = Budget.open(terms, now) if spent is None else _decode_spent(spent).budget
            self._ledger = _Ledger(storage.version_for(spent), budget, [], [])
        self._ledger.budget.amend(terms)
        self._opened = self._ledger_changed = True

    @property
    def nbytes(self) -> int:
        return sum(held.nbytes for held in self._windows.values())

    def forfeit(self) -> bytes:
        """The ledger, for a feed that is about to lose its jobs and with them its users' caps."""
        self._ledger.budget.forfeit()
        return storage.encode(_Spent(storage.VERSION, self._ledger.budget))

    def check_room(self, event: Visit) -> None:
        held = self._windows.get(self._window_at(event.time))
        if held is not None and held.size >= jobs.MAX_WINDOW_BYTES:
            raise InputError(
                "limit_exceeded",
                f"a privacy window holds at most {jobs.MAX_WINDOW_BYTES >> 20} MiB of feedback; "
                "shorten window_s, lower max_per_user, or send a fixed sample of the users",
            )
        self._context.memory.require_private(event.nbytes)

    def count(self, event: Visit, shown: tuple[str, ...], own_terms: bool) -> None:
        """Keep the job, unless its user has reached the cap."""
        budget, context = self._ledger.budget, self._context
        window = self._window_at(event.time)
        held, name = self._jobs(window), pseudonym(context.name, event.user or "")
        if weight := held.weight_for(name, budget.terms.max_per_user):
            hedge = budget.terms.method == "hedge"
            job = counted(event, name, budget.epoch, weight, shown, hedge, context.catalog)
            job.own_terms = own_terms
            if window > budget.current.window:
                job.epoch, job.time = EARLY, event.time
            held.add(job)

    def advance(self, settings: Settings, secret: bytes, now: float) -> bool:
        """If the epoch is over, start the one that holds `now` with a draw, and return True."""
        budget = self._ledger.budget
        if now < budget.epoch_end:
            return False
        window_end = budget.window_end
        ended = budget.next_epoch(now)
        labels = (
            self._context.name.encode(),
            b"%d" % budget.epoch,
            repr(budget.epoch_end).encode(),
        )
        randomness = Randomness(secret).derive(*labels)
        if ended is not None:
            self._close(ended, window_end, settings, randomness.derive(b"release"))
        self._draw(settings, randomness.derive(b"schedule"))
        self._ledger_changed = True
        return True

    def rest(self, now: float) -> None:
        """While privacy is off: erase the jobs once the caps that they enforce have lapsed."""
        if now >= self._ledger.budget.window_end:
            for window in list(self._windows):
                self._erase(window)

    def report(self) -> ScheduleReport:
        budget, curve = self._ledger.budget, self._ledger.curve
        report = ScheduleReport(
            epsilon_spent=budget.epsilon_spent,
            epsilon_limit=budget.epsilon_limit,
            epsilon_total=budget.epsilon_total,
            curve=tuple(curve),
        )
        if not curve:
            return report
        _, _, reward, hindsight, regret = curve[-1]
        gap = None if hindsight is None else hindsight - reward
        return report._replace(reward=reward, hindsight=hindsight, regret=regret, gap=gap)

    def changes(self) -> Changes:
        changes, self._changes = self._changes, {}
        if self._ledger_changed:
            changes[_LEDGER], self._ledger_changed = storage.encode(self._ledger), False
        for held in self._windows.values():
            changes.update(held.changes())
        return changes

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        yield _LEDGER, storage.encode(self._ledger)
        for held in self._windows.values():
            yield from held.dump()

    def _close(self, ended: Account, end: float, settings: Settings, coins: Randomness) -> None:
        self._erase(ended.window - 1)
        if self._ledger.budget.current.rho > ended.rho:
            self._erase(ended.window + 1)  # Early feedback was given under the tighter budget.
        self._put_off(ended.window + 1)
        if rho := self._ledger.budget.charge_release(ended):
            columns = self._jobs(ended.window).columns()
            point = release(self._context.catalog.table, settings, columns, end, rho, coins)
            if point is not None:
                self._ledger.curve = [*self._ledger.curve, point][-_MAX_RELEASES:]

    def _put_off(self, window: int) -> None:
        """Pass the jobs that lie beyond this new window on to the next, with their users' caps.

        While the clock trails, each step of it would otherwise give live users a new allowance.
        """
        early, end = self._jobs(window), self._ledger.budget.window_end
        if early.latest >= end:
            self._erase(window)
            for job in early:
                self._jobs(window + (job.time is not None and job.time >= end)).add(job)

    def _draw(self, settings: Settings, randomness: Randomness) -> None:
        budget = self._ledger.budget
        rho = budget.charge_draw()
        windows = []
        for account in budget.accounts:
            if account.cohorts:
                columns = self._jobs(account.window).columns()
                paid = np.isin(columns.epochs, [cohort.epoch for cohort in account.cohorts])
                windows.append((columns, paid))
        if windows:
            items, hedge = self._context.catalog.table, budget.terms.method == "hedge"
            drawn = draw(items, settings, windows, rho, randomness, as_published=hedge)
            # Earlier draws are paid for, and make the best reserve for deletes and exclusions.
            self._ledger.order = list(dict.fromkeys(drawn.ids + self.order))[:_MAX_ORDER]

    def _window_at(self, time: float) -> int:
        return self._ledger.budget.current.window + (time >= self._ledger.budget.window_end)

    def _jobs(self, window: int) -> WindowJobs:
        if window not in self._windows:
            self._windows[window] = WindowJobs(window)
        return self._windows[window]

    def _erase(self, window: int) -> None:
        if (held := self._windows.pop(window, None)) is not None:
            self._changes.update(dict.fromkeys(key for key, _ in held.dump()))
