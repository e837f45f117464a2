"""Which scheduler a feed has, and the checks that `schedule` and `feedback` events share."""

from collections.abc import Iterable, Mapping

import online_submod as osm
from online_submod.personal import Shares
from online_submod.request import as_shares
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.records import Changes
from online_submod_daemon.engine.schedule.jobs import Visit
from online_submod_daemon.engine.schedule.open import OpenScheduler
from online_submod_daemon.engine.schedule.private import PrivateScheduler
from online_submod_daemon.engine.schedule.scheduler import Scheduler, ScheduleRequest
from online_submod_daemon.engine.select.bounds import check_k
from online_submod_daemon.engine.state.memory import Size
from online_submod_daemon.engine.state.settings import Settings
from online_submod_daemon.engine.state.storage import SchedulerKind, StateError, encode
from online_submod_daemon.protocol.events import Feedback, ScheduleEvent
from online_submod_daemon.protocol.limits import MAX_LABELS_BYTES, MAX_WANTED_TOPICS_BYTES, Limits
from online_submod_daemon.protocol.values import optional_name

_SCHEDULERS: dict[SchedulerKind, type[Scheduler]] = {
    "open": OpenScheduler,
    "private": PrivateScheduler,
}
_RECORD_BYTES = 150


class LazyScheduler:
    """Holds a feed's scheduler, or after a load the records from which it will resume.

    Records arrive in any order and over many loads, so the scheduler is built on first use.
    """

    def __init__(self, feed: FeedContext) -> None:
        self._feed = feed
        self._scheduler: Scheduler | None = None
        self._records: dict[bytes, bytes] = {}
        self._record_bytes = 0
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

    def changes(self) -> Iterable[tuple[bytes, bytes | None]]:
        changes, self._retired = self._retired, {}
        if self._scheduler is not None:
            changes.update(self._scheduler.changes())
        return changes.items()

    def dump(self) -> Iterable[tuple[bytes, bytes]]:
        return self._records.items() if self._scheduler is None else self._scheduler.dump()

    def load(self, records: Mapping[bytes, bytes | None]) -> None:
        """Take in records, and let go of a scheduler whose catalogue is about to change."""
        if self._scheduler is not None:
            self._records, self._scheduler = dict(self._scheduler.dump()), None
            self._record_bytes = sum(map(len, self._records.values()))
        for key, value in records.items():
            self._record_bytes += len(value or b"") - len(self._records.pop(key, b""))
            if value is not None:
                self._records[key] = value

    def size(self) -> Size:
        if self._scheduler is not None:
            return self._scheduler.size()
        waiting = self._record_bytes + len(self._records) * _RECORD_BYTES
        return Size(0, waiting) if self.kind == "private" else Size(waiting)

    def forfeit(self, settings: Settings) -> bytes | None:
        """The privacy ledger, if the feed has one. Nothing may use the slot afterwards."""
        scheduler = self.current(settings)
        return scheduler.forfeit() if isinstance(scheduler, PrivateScheduler) else None

    def _kind_for(self, settings: Settings) -> SchedulerKind:
        # A feed that was ever private keeps the scheduler that holds its ledger.
        return "open" if settings.privacy is None and self.kind != "private" else "private"


def request_of(event: ScheduleEvent, limits: Limits) -> ScheduleRequest:
    check_k(event.k, "k", limits)
    return ScheduleRequest(
        optional_name(event.request_id, "request_id"),
        event.k,
        frozenset(map(str, event.exclude or ())),
    )


def visit_of(event: Feedback, time: float) -> Visit:
    return Visit(
        optional_name(event.user, "user"),
        optional_name(event.request_id, "request_id"),
        None if event.liked is None else as_shares(event.liked),
        None if event.topics is None else _wanted_topics(event.topics),
        None if event.clicked is None else list(map(str, event.clicked)),
        time,
    )


def _wanted_topics(given: Shares) -> dict[str, float]:
    """A learner stores each name by itself, and all of a job's names together."""
    topics = as_shares(given)
    size = len(encode(topics))
    if size > MAX_LABELS_BYTES and (
        size > MAX_WANTED_TOPICS_BYTES or max(map(len, map(str.encode, topics))) > MAX_LABELS_BYTES
    ):
        raise osm.InputError(
            "limit_exceeded",
            f"a topic's name may take {MAX_LABELS_BYTES} bytes, and the topics of one feedback "
            f"{MAX_WANTED_TOPICS_BYTES} together",
        )
    return topics
