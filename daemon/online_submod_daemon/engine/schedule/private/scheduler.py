"""The scheduler of a feed that is private, or once was."""

from collections.abc import Iterator, Mapping

from online_submod import InputError, PrivateLearner
from online_submod_daemon.engine.answers import Shown
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.jobs import FeedbackJob
from online_submod_daemon.engine.records import Changes
from online_submod_daemon.engine.schedule.open import OpenScheduler
from online_submod_daemon.engine.schedule.open.decisions import Decisions
from online_submod_daemon.engine.schedule.private.records import PrivateRecords
from online_submod_daemon.engine.schedule.scheduler import (
    Scheduler,
    ScheduleReport,
    ScheduleRequest,
)
from online_submod_daemon.engine.state.memory import Size
from online_submod_daemon.engine.state.settings import Settings

_OPEN = b"o"  # The prefix of the open scheduler's keys.


class PrivateScheduler:
    """Answers from the private learner, or while privacy is off from a fresh open scheduler.

    The ledger and the users' caps are kept meanwhile, so that turning privacy off and on again does
    not renew the budget.
    """

    def __init__(
        self, context: FeedContext, settings: Settings, records: Mapping[bytes, bytes]
    ) -> None:
        self._context = context
        self._private = PrivateRecords(context, settings, records)
        self._decisions = Decisions(context, records)
        self._open: Scheduler | None = None
        self._retired: Changes = {}
        if settings.privacy is None:
            own = {key[1:]: value for key, value in records.items() if key.startswith(_OPEN)}
            self._open = OpenScheduler(context, settings, own)

    def check_configure(self, settings: Settings, now: float) -> None:
        if settings.privacy is None:
            stand_in = self._open or OpenScheduler(self._context, settings, {})
            stand_in.check_configure(settings, now)
            return
        self._require_secret()
        PrivateLearner.check(settings.rules, settings.privacy)

    def configure(self, settings: Settings, now: float) -> None:
        if settings.privacy is None:
            self._open = self._open or OpenScheduler(self._context, settings, {})
            self._open.configure(settings, now)
            return
        if self._open is not None:
            keys = [key for key, _ in (*self._open.changes(), *self._open.dump())]
            self._retired |= dict.fromkeys(_OPEN + key for key in keys)
            self._open = None
        self._private.configure(settings.rules, settings.privacy, now)
        self.advance(now)

    def check_schedule(self, request: ScheduleRequest, now: float) -> None:
        if self._open is not None:
            self._open.check_schedule(request, now)
        else:
            self._require_secret()

    def schedule(self, request: ScheduleRequest, now: float) -> Shown:
        if self._open is not None:
            return self._open.schedule(request, now)
        shown = self._private.learner.current(request.k, request.exclude)
        if request.request_id is not None:
            self._decisions.add(request.request_id, shown, published=True)
        return Shown(shown.ids, shown.stop_reason)

    def remembers(self, request_id: str) -> bool:
        return self._open.remembers(request_id) if self._open else request_id in self._decisions

    def check_feedback(self, job: FeedbackJob, now: float) -> None:
        if self._open is not None:
            self._open.check_feedback(job, now)
            return
        self._require_secret()
        if not job.user:
            raise InputError(
                "missing_field",
                f"feed {self._context.name} is private, so its feedback needs the field user",
            )
        if job.request_id is not None and job.request_id not in self._decisions:
            raise InputError(
                "unknown_decision",
                f"request_id names no private schedule that feed {self._context.name} remembers",
            )
        self._private.check_room(job)

    def feedback(self, job: FeedbackJob, now: float) -> None:
        if self._open is not None:
            self._open.feedback(job, now)
            return
        shown = None if job.request_id is None else self._decisions[job.request_id]
        self._private.learner.learn(
            job.user or "", job.liked, job.topics, job.clicked, now=job.time, shown=shown
        )

    def forget(self, user: str) -> None:
        """Erase a user's jobs, even while privacy is off: jobs stay until their window ends."""
        self._private.learner.forget(user)

    def advance(self, now: float) -> None:
        if self._open is None:
            self._private.advance(now)
        else:
            self._open.advance(now)
            self._private.learner.rest(now)

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        changes, self._retired = self._retired, {}
        if self._open is not None:
            changes.update((_OPEN + key, value) for key, value in self._open.changes())
        changes.update(self._private.changes())
        changes.update(self._decisions.changes())
        return iter(changes.items())

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        yield from self._private.dump()
        yield from self._decisions.dump()
        if self._open is not None:
            yield from ((_OPEN + key, value) for key, value in self._open.dump())

    def report(self) -> ScheduleReport:
        released = self._private.report()
        if self._open is None:
            return released
        return self._open.report()._replace(
            epsilon_spent=released.epsilon_spent,
            epsilon_limit=released.epsilon_limit,
            epsilon_total=released.epsilon_total,
        )

    def size(self) -> Size:
        public, private = self._private.size()
        public += self._decisions.nbytes + (self._open.size().public if self._open else 0)
        return Size(public, private)

    def forfeit(self) -> bytes:
        """The ledger, which must outlive the feed."""
        return self._private.forfeit()

    def _require_secret(self) -> None:
        if not self._context.privacy_key:
            raise InputError(
                "missing_secret",
                f"privacy on feed {self._context.name} needs the operator's secret: "
                "set ONLINE_SUBMOD_PRIVACY_KEY",
            )
