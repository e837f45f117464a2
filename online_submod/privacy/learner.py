"""The private learner. Feedback reaches only two outputs: epochs' draws and windows' releases."""

import secrets
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from online_submod.catalog.catalog import Catalog
from online_submod.errors import InputError
from online_submod.inputs import checks, frames
from online_submod.online.jobs import Wants
from online_submod.online.learner import locked
from online_submod.online.rules import MAX_LENGTH, Rules
from online_submod.online.schedule import OWN_TERMS, DrawTerms, Schedule
from online_submod.privacy.accountant import EARLY, FORGOTTEN, WAITING, Account, Accountant
from online_submod.privacy.counting import counted, pseudonym
from online_submod.privacy.counts import NoisyCounts
from online_submod.privacy.draw import PrivateGreedy
from online_submod.privacy.epoch import DrawMethod, EpochStart
from online_submod.privacy.jobs import ALLOWANCE, CountedJob, JobStore, MemoryStore, WindowJobs
from online_submod.privacy.randomness import Randomness
from online_submod.privacy.release import Release, release
from online_submod.privacy.serving import MAX_SLOTS, serve
from online_submod.privacy.terms import PrivacyTerms
from online_submod.store.table import Id

_MAX_ORDER = 3 * MAX_SLOTS
_MAX_RELEASES = 200


class PrivateLearner:
    """Learns one list for everybody, with differential privacy for each user's feedback.

    The list is drawn once an epoch, and asking for it costs nothing. Times are in seconds, and
    windows end at multiples of their length. The same `secret`, `name` and calls give the same
    lists. Whoever knows the secret can undo their privacy; the default comes from the operating
    system. A new learner has a new budget, so give each piece of feedback to one learner only.

    >>> catalog = Catalog()
    >>> for film in ["alien", "aliens", "amelie", "heat"]:
    ...     is_new = catalog.upsert(film)
    >>> terms = PrivacyTerms(epsilon=1.0, window_s=86_400, epoch_s=21_600)
    >>> learner = PrivateLearner(catalog, Rules(slots=2), terms, b"keep this secret", now=0)
    >>> for user in range(900):
    ...     learner.learn(user, liked=["heat"] if user % 3 else ["amelie"], now=user)
    >>> learner.schedule(now=21_600).ids
    ['heat', 'amelie']
    >>> round(learner.epsilon_spent, 2)
    0.95

    A budget in `rules` is always a hard cap, on a list of at most `max_length` items. `store` holds
    the jobs of the last window and of this one, and as the next window's, all that came early.
    """

    def __init__(
        self,
        catalog: Catalog,
        rules: Rules,
        terms: PrivacyTerms,
        secret: bytes | None = None,
        *,
        now: float,
        name: str = "default",
        max_length: int = MAX_LENGTH,
        store: JobStore | None = None,
    ) -> None:
        self.check(rules, terms)
        if secret is not None and not (isinstance(secret, bytes) and secret):
            raise InputError("invalid_value", "secret must be bytes, and not empty")
        self.catalog, self.name = catalog, name
        self.rules = replace(rules, hard_cap=True)
        self.accountant = Accountant.open(terms, checks.number("now", now))
        self.order: list[Id] = []
        """The items that were drawn, those of the latest draw first."""
        self.releases: list[Release] = []
        """The figures of the latest windows that had enough users, oldest first."""
        self.counts = NoisyCounts()
        """What the method `counts` has released and remembers."""
        self.noise_share: float | None = None
        """The share of the latest list that feedback did not decide, judged by released figures."""
        self._secret = secret or secrets.token_bytes(32)
        self._max_length = checks.count("max_length", max_length)
        self._store = MemoryStore() if store is None else store
        self._windows: defaultdict[int, WindowJobs] = defaultdict(WindowJobs)
        self._whole: tuple[object, Schedule] | None = None

    @staticmethod
    def check(rules: Rules, terms: PrivacyTerms) -> None:
        """Raise `InputError` unless a learner can follow these."""
        terms.check()
        if rules.budget is None and rules.slots > MAX_SLOTS:
            raise InputError(
                "limit_exceeded",
                f"schedule.slots is {rules.slots}; a private schedule has {MAX_SLOTS} at most",
            )

    @property
    def epsilon_spent(self) -> float:
        """The most that one user's feedback in this window or the last has cost."""
        return self.accountant.epsilon_spent

    @property
    def epsilon_total(self) -> float:
        """The most that a user who was active in every window has spent."""
        return self.accountant.epsilon_total

    @property
    def nbytes(self) -> int:
        """The memory that the jobs take outside the store. It depends on private feedback."""
        return sum(held.nbytes for held in self._windows.values())

    @locked
    def configure(self, rules: Rules, terms: PrivacyTerms) -> None:
        """A tighter budget applies at once, and a looser one from the next window."""
        self.check(rules, terms)
        self.rules, self._whole = replace(rules, hard_cap=True), None
        if terms.window_s != self.accountant.terms.window_s:
            # The waiting jobs were capped for windows of the old length, so they cannot be kept.
            self._erase(self.accountant.current.window + 1)
        self.accountant.amend(terms)

    @locked
    def learn(
        self,
        user: str | int,
        liked: Wants | None = None,
        topics: Wants | None = None,
        clicked: Iterable[Id] | None = None,
        *,
        now: float,
        shown: Schedule | None = None,
    ) -> None:
        """Keep one job, judged against `shown` or the current list, within its user's cap.

        This never moves the clock, because the time of a draw would reveal the feedback that caused
        it. A job for a later window waits for that window, and a job for an earlier one counts in
        the current window.
        """
        if frames.is_missing(user) or user == "":
            raise InputError("missing_field", "private feedback needs a user")
        terms, window = self.accountant.terms, self.window_at(checks.number("now", now))
        held, name = self._windows[window], pseudonym(self.name, user)
        held.check_room()
        end = self._own_end(window, now)
        weight = held.weight_for(name, terms.max_per_user, end)
        if not weight:
            return
        shown = shown or self._whole_schedule()
        ids, epoch = tuple(dict.fromkeys(shown.ids[:MAX_SLOTS])), self.accountant.epoch
        job = counted(self.catalog, name, epoch, weight, ids, liked, topics, clicked)
        job.own_terms = shown.terms.edition == OWN_TERMS
        if not (job.penalty or terms.method == "hedge"):
            job.shown = ()
        if end is not None:
            job.epoch, job.time = WAITING, now
        self._keep(window, job)

    @locked
    def forget(self, user: str | int) -> None:
        """Erase what the user's jobs say. Their weights stay, so this renews no cap."""
        name = pseudonym(self.name, user)
        for window, held in self._windows.items():
            if held.forget(name):
                self._store.forget(window, name)

    @locked
    def schedule(self, k: int | None = None, exclude: Iterable[Id] = (), *, now: float) -> Schedule:
        """The list to show at `now`. It has no gains, which would not be private."""
        k, barred = None if k is None else checks.count("k", k), checks.several(exclude)
        checks.hashable("each id in exclude", barred)
        self.advance(now)
        return self.current(k, barred)

    @locked
    def current(self, k: int | None = None, exclude: Iterable[Id] = ()) -> Schedule:
        """The schedule of the epoch in progress, without moving the clock."""
        whole, barred = self._whole_schedule(), checks.several(exclude)
        if k is None and not barred:
            return whole._replace(ids=whole.ids.copy())
        k = self._length if k is None else checks.count("k", k)
        own = serve(self.catalog.table, self.rules, self.order, k, barred)
        return own if own.ids == whole.ids else own._replace(terms=DrawTerms(OWN_TERMS))

    @locked
    def advance(self, now: float) -> bool:
        """If the epoch is over, start the one that holds `now` with a draw, and return True."""
        accountant, items = self.accountant, self.catalog.table
        if checks.number("now", now) < accountant.epoch_end:
            return False
        # Rules that cannot be served must fail before anything is spent.
        shown = self._whole_schedule().ids[:MAX_SLOTS]
        epoch_end, window_end = accountant.epoch_end, accountant.window_end
        start = accountant.later_window(now)[0]
        ended = accountant.next_epoch(now)
        stream = Randomness(self._secret).derive(
            self.name.encode(), b"%d" % accountant.epoch, repr(accountant.epoch_end).encode()
        )
        if ended is not None:
            self._close(ended, window_end, stream.derive(b"release"))
            self._admit(start)
        stream = stream.derive(b"schedule")
        drawn, self.noise_share = self._method.next_list(
            EpochStart(items, self.rules, accountant, self._windows, stream, shown, epoch_end, now)
        )
        # Earlier draws are already paid for, so they are a free reserve for deletes and exclusions.
        self.order, self._whole = list(dict.fromkeys(drawn + self.order))[:_MAX_ORDER], None
        return True

    @locked
    def rest(self, now: float) -> None:
        """Erase the jobs once their window ends.

        This replaces `advance` while no list is needed.
        """
        if now >= self.accountant.window_end:
            for window in list(self._windows):
                self._erase(window)

    def resume(
        self,
        accountant: Accountant,
        order: Iterable[Id] = (),
        releases: Iterable[Release] = (),
        jobs: Iterable[tuple[int, CountedJob]] = (),
    ) -> None:
        """Make a new learner continue from another's attributes, and the jobs in its store.

        The caller assigns `counts` and `noise_share` itself.
        """
        self.accountant, self.order, self.releases = accountant, list(order), list(releases)
        self._whole = None
        for window, job in jobs:
            self._keep(window, job)

    def window_at(self, time: float) -> int:
        """The number of the window in which feedback of that time counts."""
        return self.accountant.current.window + int(time >= self.accountant.window_end)

    @property
    def _method(self) -> DrawMethod:
        name = self.accountant.terms.method
        return self.counts if name == "counts" else PrivateGreedy(reads_shown=name == "hedge")

    @property
    def _length(self) -> int:
        return self.rules.slots if self.rules.budget is None else self._max_length

    def _whole_schedule(self) -> Schedule:
        """The list for a request with no `k` or `exclude`, cached until the catalogue changes."""
        catalog, state = self.catalog, self.rules.as_of(self.catalog)
        if self._whole is None or self._whole[0] != state:
            whole = serve(catalog.table, self.rules, self.order, self._length)
            self._whole = state, whole
        return self._whole[1]

    def _close(self, ended: Account, end: float, stream: Randomness) -> None:
        """Erase the jobs that no draw may read now, and release the ended window's figures."""
        self._erase(ended.window - 1)
        if self.accountant.current.rho > ended.rho:
            # Early feedback was given under the tighter budget, and must not be read under this
            # one.
            self._erase(ended.window + 1)
        if rho := self.accountant.charge_release(ended):
            jobs, ledger = self._windows[ended.window].columns(), ended.ledger(max_rho=rho)
            if figures := release(self.catalog.table, self.rules, jobs, end, ledger, stream):
                self.releases = [*self.releases, figures][-_MAX_RELEASES:]

    def _admit(self, start: float) -> None:
        """Distribute the waiting jobs, now that the window from `start` on has begun.

        Jobs of later windows keep waiting. Jobs of windows that the clock skipped count in this
        one. They are admitted first, and share half of a user's cap, for this reason. Removing a
        user's feedback in one skipped window changes their total weight from some p to some p′, as
        other jobs move in, and changes the weight left for this window's jobs by |p − p′|. With p
        and p′ at most ½, all that changes weighs p + p′ + |p − p′| ≤ 1 allowance.
        """
        window, end = self.accountant.current.window, self.accountant.window_end
        waiting, due = self._store.read(window), []
        self._erase(window)
        for job in waiting:
            if job.time is None or start <= job.time < end:
                due.append(job)
            elif job.time < start:
                self._keep_within(ALLOWANCE // 2, window, job)
            else:
                self._keep(window + 1, job)
        for job in due:
            self._keep_within(ALLOWANCE, window, job)

    def _keep_within(self, cap: int, window: int, job: CountedJob) -> None:
        """Keep as much of a waiting job as fits, if its user's total weight may reach `cap`."""
        if weight := min(job.weight, cap - self._windows[window].used(job.user)):
            job.epoch = FORGOTTEN if job.epoch == FORGOTTEN else EARLY
            self._keep(window, job.cut_to(weight))

    def _own_end(self, window: int, time: float | None) -> float | None:
        """For a job that waits for the clock, the end of the window that it waits for."""
        if window <= self.accountant.current.window:
            return None
        return self.accountant.later_window(time or self.accountant.window_end)[1]

    def _keep(self, window: int, job: CountedJob) -> None:
        self._windows[window].add(job, self._own_end(window, job.time))
        self._store.append(window, job)

    def _erase(self, window: int) -> None:
        self._windows.pop(window, None)
        self._store.erase(window)
