"""The interface that the open and the private scheduler share.

A feed gets its scheduler with its first `schedule`, `feedback` or private `configure`, so a feed
that only selects pays nothing for one. A scheduler is a pure fold, like the engine: what it answers
and stores depends neither on when `changes` and `report` are called, nor on restarts.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Protocol

from online_submod_daemon.engine.answers import Shown
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.jobs import FeedbackJob
from online_submod_daemon.engine.state.memory import Size
from online_submod_daemon.engine.state.settings import Settings


class ScheduleRequest(NamedTuple):
    """A `schedule` event. Without `k` it asks for the whole schedule."""

    request_id: str | None
    k: int | None
    exclude: frozenset[str]


class CurvePoint(NamedTuple):
    """Rewards per job around feed time `time`. A private feed gives no count of `jobs`."""

    time: float
    jobs: int | None
    reward: float
    hindsight: float | None
    regret: float | None


class ScheduleReport(NamedTuple):
    """Figures for gauges and the live page. None is unknown, or not released.

    Rewards are means per job. `hindsight` is that of the better rival list, `gap` is
    hindsight − reward, and `regret` is (1 − 1/e)·hindsight − reward. `noise_share` is the share of
    a private list that feedback did not decide.
    """

    jobs: int | None = None
    reward: float | None = None
    hindsight: float | None = None
    regret: float | None = None
    gap: float | None = None
    epsilon_spent: float | None = None
    epsilon_limit: float | None = None
    epsilon_total: float | None = None
    curve: tuple[CurvePoint, ...] = ()
    noise_share: float | None = None


class Scheduler(Protocol):
    """Answers `schedule` and learns from `feedback`.

    Only the constructor and the `check_` methods may refuse, by raising `InputError`, and they
    change nothing. After a check the engine moves the clock to `now`, removes the items that
    expired, calls `advance`, and calls the method that was checked. No message quotes feedback.
    A scheduler reads the catalogue when it needs it, and is not told of changes.
    """

    def __init__(
        self, context: FeedContext, settings: Settings, records: Mapping[bytes, bytes]
    ) -> None:
        """Start afresh on the live catalogue if `records` is empty, or resume from them."""

    def check_configure(self, settings: Settings, now: float) -> None: ...

    def configure(self, settings: Settings, now: float) -> None: ...

    def check_schedule(self, request: ScheduleRequest, now: float) -> None: ...

    def schedule(self, request: ScheduleRequest, now: float) -> Shown: ...

    def remembers(self, request_id: str) -> bool:
        """Whether feedback can still refer to the schedule that answered this request."""

    def check_feedback(self, job: FeedbackJob, now: float) -> None: ...

    def feedback(self, job: FeedbackJob, now: float) -> None: ...

    def advance(self, now: float) -> None:
        """An accepted event has moved the clock forward to `now`.

        A private scheduler is told of every move. An open one misses those within an upsert run.
        """

    def changes(self) -> Iterable[tuple[bytes, bytes | None]]:
        """State records written since the last call; None deletes.

        The engine adds the feed to each key. A value carries its own format version, and is
        at most `MAX_RECORD_BYTES` long.
        """

    def dump(self) -> Iterable[tuple[bytes, bytes]]:
        """Every live state record: exactly what all the `changes` so far add up to."""

    def report(self) -> ScheduleReport: ...

    def size(self) -> Size: ...
