"""Which scheduler a feed has, and how it is created, resumed and replaced."""

from collections.abc import Iterable, Mapping

from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.jobs import FeedbackJob
from online_submod_daemon.engine.records import Changes
from online_submod_daemon.engine.schedule.open import OpenScheduler
from online_submod_daemon.engine.schedule.private import PrivateScheduler
from online_submod_daemon.engine.schedule.scheduler import Scheduler
from online_submod_daemon.engine.state.memory import Size
from online_submod_daemon.engine.state.settings import Settings
from online_submod_daemon.engine.state.storage import SchedulerKind, StateError

_SCHEDULERS: dict[SchedulerKind, type[Scheduler]] = {
    "open": OpenScheduler,
    "private": PrivateScheduler,
}
_RECORD_BYTES = 150


class FeedScheduler:
    """Holds a feed's `active` scheduler, or after a load the records from which it will resume.

    Records arrive in any order and over many loads, so the scheduler is built on first use.
    """

    def __init__(self, feed: FeedContext) -> None:
        self._feed = feed
        self.active: Scheduler | None = None
        self._records: dict[bytes, bytes] = {}
        self._record_bytes = 0
        self._retired: Changes = {}
        self.kind: SchedulerKind | None = None

    def current(self, settings: Settings) -> Scheduler | None:
        """The active scheduler, if the feed has one. Builds it from loaded records if need be."""
        if self.active is None and self.kind is not None:
            if not self._records:
                raise StateError(f"the schedule of feed {self._feed.name} has lost its records")
            try:
                scheduler = _SCHEDULERS[self.kind](self._feed, settings, self._records)
                scheduler.report()  # Records may each decode and yet not fit together.
            except Exception as error:
                raise StateError(
                    f"the schedule of feed {self._feed.name} is damaged, or was written by a "
                    f"later release ({type(error).__name__})"
                ) from error
            self.active, self._records = scheduler, {}
        return self.active

    def propose(self, settings: Settings) -> Scheduler:
        """The scheduler that these settings call for. A new one has no effect until `install`."""
        if self.active is not None and self._kind_for(settings) == self.kind:
            return self.active
        return _SCHEDULERS[self._kind_for(settings)](self._feed, settings, {})

    def install(self, scheduler: Scheduler, settings: Settings) -> None:
        """Make a scheduler the active one, and delete the records of the one that it replaces."""
        if scheduler is self.active:
            return
        if self.active is not None:
            self._retired |= dict.fromkeys(dict(self.active.changes()))
            self._retired |= dict.fromkeys(dict(self.active.dump()))
        self.active, self.kind = scheduler, self._kind_for(settings)

    def admit(self, job: FeedbackJob, settings: Settings, now: float) -> Scheduler:
        """Check a job, and install the scheduler that is to learn from it.

        Installing cannot be undone, so this must be the last check of a `feedback` event.
        """
        scheduler = self.propose(settings)
        scheduler.check_feedback(job, now)
        self.install(scheduler, settings)
        return scheduler

    def forget(self, user: str) -> None:
        """Erase a user's jobs. Only a private scheduler stores who sent each."""
        if isinstance(self.active, PrivateScheduler):
            self.active.forget(user)

    def changes(self) -> Iterable[tuple[bytes, bytes | None]]:
        changes, self._retired = self._retired, {}
        if self.active is not None:
            changes.update(self.active.changes())
        return changes.items()

    def dump(self) -> Iterable[tuple[bytes, bytes]]:
        return self._records.items() if self.active is None else self.active.dump()

    def load(self, records: Mapping[bytes, bytes | None]) -> None:
        """Take in records. An active scheduler is dumped, as its catalogue is about to change."""
        if self.active is not None:
            self._records, self.active = dict(self.active.dump()), None
            self._record_bytes = sum(map(len, self._records.values()))
        for key, value in records.items():
            self._record_bytes += len(value or b"") - len(self._records.pop(key, b""))
            if value is not None:
                self._records[key] = value

    def size(self) -> Size:
        if self.active is not None:
            return self.active.size()
        waiting = self._record_bytes + len(self._records) * _RECORD_BYTES
        return Size(0, waiting) if self.kind == "private" else Size(waiting)

    def forfeit(self, settings: Settings) -> bytes | None:
        """The privacy ledger of a feed that is being dropped, if it has one. Call this last."""
        scheduler = self.current(settings)
        return scheduler.forfeit() if isinstance(scheduler, PrivateScheduler) else None

    def _kind_for(self, settings: Settings) -> SchedulerKind:
        # A feed that was ever private keeps the scheduler that holds its ledger.
        return "open" if settings.privacy is None and self.kind != "private" else "private"
