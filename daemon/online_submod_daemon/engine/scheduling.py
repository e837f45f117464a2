"""Which scheduler a feed has, and the checks that `schedule` and `feedback` events share."""

from collections.abc import Iterable, Mapping

import online_submod as osm
from online_submod_daemon.engine.learning import OpenScheduler
from online_submod_daemon.engine.options import check_k
from online_submod_daemon.engine.private import PrivateScheduler
from online_submod_daemon.engine.records import Changes
from online_submod_daemon.engine.scheduler import FeedContext, Job, Scheduler, ScheduleRequest
from online_submod_daemon.engine.settings import Settings
from online_submod_daemon.engine.storage import SchedulerKind, StateError
from online_submod_daemon.protocol.events import Feedback, Schedule
from online_submod_daemon.protocol.limits import Limits
from online_submod_daemon.protocol.values import as_shares, optional_name

_SCHEDULERS: dict[SchedulerKind, type[Scheduler]] = {
    "open": OpenScheduler,
    "private": PrivateScheduler,
}


class SchedulerSlot:
    """Holds a feed's scheduler, or after a load the records from which it will resume.

    Records arrive in any order and over many loads, so the scheduler is built on first use.
    """

    def __init__(self, feed: FeedContext) -> None:
        self._feed = feed
        self._scheduler: Scheduler | None = None
        self._records: dict[bytes, bytes] = {}
        self._retired: Changes = {}
        self.kind: SchedulerKind | None = None

    def current(self, settings: Settings) -> Scheduler | None:
        if self._scheduler is None and self.kind is not None:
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
            self._scheduler, self._records = scheduler, {}
        return self._scheduler

    def propose(self, settings: Settings) -> Scheduler:
        """The scheduler that these settings call for. It counts once it has been installed."""
        if self._scheduler is not None and self._kind_for(settings) == self.kind:
            return self._scheduler
        return _SCHEDULERS[self._kind_for(settings)](self._feed, settings, {})

    def install(self, scheduler: Scheduler, settings: Settings) -> None:
        if scheduler is self._scheduler:
            return
        if self._scheduler is not None:
            self._retired |= dict.fromkeys(dict(self._scheduler.changes()))
            self._retired |= dict.fromkeys(dict(self._scheduler.dump()))
        self._scheduler, self.kind = scheduler, self._kind_for(settings)

    def changes(self) -> Changes:
        changes, self._retired = self._retired, {}
        if self._scheduler is not None:
            changes.update(self._scheduler.changes())
        return changes

    def dump(self) -> Iterable[tuple[bytes, bytes]]:
        return self._records.items() if self._scheduler is None else self._scheduler.dump()

    def load(self, records: Mapping[bytes, bytes | None]) -> None:
        """Take in records, and let go of a scheduler whose catalogue is about to change."""
        self._records, self._scheduler = dict(self.dump()), None
        for key, value in records.items():
            if value is None:
                self._records.pop(key, None)
            else:
                self._records[key] = value

    def _kind_for(self, settings: Settings) -> SchedulerKind:
        # A feed that was ever private keeps the scheduler that holds its ledger.
        return "open" if settings.privacy is None and self.kind != "private" else "private"


def request_of(event: Schedule, limits: Limits) -> ScheduleRequest:
    check_k(event.k, "k", limits)
    return ScheduleRequest(
        optional_name(event.request_id, "request_id"),
        event.k,
        frozenset(map(str, event.exclude or ())),
    )


def job_of(event: Feedback, time: float) -> Job:
    if event.liked is None and event.topics is None and event.clicked is None:
        raise osm.InputError("missing_field", "feedback needs liked, topics or clicked")
    return Job(
        optional_name(event.user, "user"),
        optional_name(event.request_id, "request_id"),
        None if event.liked is None else as_shares(event.liked),
        None if event.topics is None else as_shares(event.topics),
        None if event.clicked is None else list(map(str, event.clicked)),
        time,
    )
