"""The scheduler of a feed without privacy, which routes events to its two learners."""

from collections.abc import Iterator, Mapping

import online_submod as osm
from online_submod.online import ClickLearner, OnlineGreedy, Regret, Schedule
from online_submod_daemon.engine.answers import Shown
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.jobs import FeedbackJob
from online_submod_daemon.engine.schedule.open import keys
from online_submod_daemon.engine.schedule.open.curve import FIRST_STEP, Curve
from online_submod_daemon.engine.schedule.open.decisions import Decisions
from online_submod_daemon.engine.schedule.open.feedback_mix import FeedbackMix, says_wants
from online_submod_daemon.engine.schedule.open.held import Held
from online_submod_daemon.engine.schedule.open.learners import LearnerRecords
from online_submod_daemon.engine.schedule.scheduler import (
    CurvePoint,
    ScheduleReport,
    ScheduleRequest,
)
from online_submod_daemon.engine.state.memory import Size
from online_submod_daemon.engine.state.settings import Settings
from online_submod_daemon.engine.state.storage import VERSION, decoder, encode

_PASS_JOBS = 20
_PASS_ITEMS = 10_000

_decode_mix, _decode_curve = decoder(FeedbackMix), decoder(Curve)


class OpenScheduler:
    """Jobs that say what was wanted train online greedy, and clicks train the bandit."""

    def __init__(
        self, context: FeedContext, settings: Settings, records: Mapping[bytes, bytes]
    ) -> None:
        self._context, self._settings = context, settings
        self._greedy = OnlineGreedy(context.catalog, settings.rules, context.name)
        self._clicks = ClickLearner(context.catalog, settings.rules, context.name)
        self._learners = LearnerRecords(self._greedy, self._clicks, records)
        self._decisions = Decisions(context, records)
        self._held = Held(context.catalog, records)
        self._mix, self._curve = FeedbackMix(VERSION, 1.0), Curve(VERSION, FIRST_STEP, [])
        if records:
            self._mix = _decode_mix(records[keys.FEEDBACK_MIX])
            self._curve = _decode_curve(records[keys.CURVE])
        self._jobs = self._greedy.jobs + self._clicks.jobs
        self._changed = self._curve_changed = not records
        self._measured: tuple[object, Regret] | None = None

    def check_configure(self, settings: Settings, now: float) -> None:
        more_slots = settings.rules.turns - self._greedy.rules.turns
        self._context.memory.require(8 * more_slots * len(self._greedy.evidence), "more slots")

    def configure(self, settings: Settings, now: float) -> None:
        self._settings, self._changed = settings, True
        self._held.clear()
        self._greedy.configure(settings.rules)
        self._clicks.configure(settings.rules)

    def check_schedule(self, request: ScheduleRequest, now: float) -> None:
        """A schedule can always be drawn, if only an empty one."""

    def schedule(self, request: ScheduleRequest, now: float) -> Shown:
        drawn = self._draw(request, now)
        self._decisions.add(request.request_id, drawn, published=True)
        return Shown(drawn.ids, drawn.stop_reason, drawn.gains, drawn.value)

    def remembers(self, request_id: str) -> bool:
        return request_id in self._decisions

    def check_feedback(self, job: FeedbackJob, now: float) -> None:
        if job.request_id is not None and job.request_id not in self._decisions:
            raise osm.InputError(
                "unknown_decision",
                f"request_id names no schedule that feed {self._context.name} remembers; it keeps "
                f"the last {self._context.limits.max_decisions:,} at most, and no selects",
            )
        if says_wants(job):
            OnlineGreedy.check_size(_liked(job), job.topics or ())
        self._context.memory.require(job.nbytes, "this feedback")

    def feedback(self, job: FeedbackJob, now: float) -> None:
        shown = self._current(now) if job.request_id is None else self._decisions[job.request_id]
        if self._mix.teaches_greedy(job, shown):
            self._greedy.learn(shown, _liked(job), job.topics)
        else:
            self._clicks.learn(shown, [id for id, share in _liked(job).items() if share])
        self._changed = True
        self._jobs = jobs = self._jobs + 1
        self._mix.count(job, shown, jobs)
        if jobs % _PASS_JOBS == 0 and self._curve.is_due(jobs, self._pass_interval(now)):
            result = self._regret()
            point = CurvePoint(now, jobs, result.reward, result.hindsight, result.regret)
            self._curve.add(point)
            self._curve_changed = True

    def advance(self, now: float) -> None:
        """The learners count jobs, not seconds, and read the catalogue when they draw."""

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        if self._changed:
            yield keys.FEEDBACK_MIX, encode(self._mix)
            yield from self._learners.changes()
            yield from self._decisions.changes()
            yield from self._held.changes()
        if self._curve_changed:
            yield keys.CURVE, encode(self._curve)
        self._changed = self._curve_changed = False

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        yield keys.FEEDBACK_MIX, encode(self._mix)
        yield keys.CURVE, encode(self._curve)
        yield from self._learners.dump()
        yield from self._decisions.dump()
        yield from self._held.dump()

    def report(self) -> ScheduleReport:
        if not self._jobs:
            return ScheduleReport(jobs=0)
        result, curve = self._regret(), tuple(self._curve.points)
        return ScheduleReport(
            self._jobs, result.reward, result.hindsight, result.regret, result.gap, curve=curve
        )

    def size(self) -> Size:
        greedy = self._greedy
        evidence = greedy.evidence.nbytes + self._clicks.evidence.nbytes
        return Size(evidence + greedy.window.nbytes + self._decisions.nbytes)

    @property
    def _learner(self) -> OnlineGreedy | ClickLearner:
        return self._greedy if self._mix.is_full_information else self._clicks

    def _pass_interval(self, now: float) -> int:
        """The number of jobs between passes over the catalogue that no request asked for.

        Such a pass computes a point of the curve, or an unpublished schedule. The interval grows
        with the catalogue, so that their cost per job does not.
        """
        feed = self._context
        return _PASS_JOBS * (1 + len(feed.catalog) // _PASS_ITEMS) * feed.pace.stride(now)

    def _draw(self, request: ScheduleRequest, now: float) -> Schedule:
        k, rules, stride = request.k, self._settings.rules, self._context.pace.stride(now)
        if k is None and self._settings.schedule.budget is not None:
            k = self._context.limits.max_k
        self._changed = True
        if stride == 1 or request.exclude or rules.holds_in_expectation:
            return self._learner.schedule(k, request.exclude)
        return self._held.schedule(self._learner, k, self._jobs, stride)

    def _current(self, now: float) -> Schedule:
        """The schedule against which feedback without a `request_id` is scored.

        It is the last one published. Until there is one, an unpublished one is drawn now and then.
        """
        latest = self._decisions.latest
        if latest is not None and (
            latest.published or self._jobs % _PASS_JOBS or self._jobs % self._pass_interval(now)
        ):
            return latest.schedule
        drawn = self._draw(ScheduleRequest(None, None, frozenset()), now)
        self._decisions.add(None, drawn, published=False)
        return drawn

    def _regret(self) -> Regret:
        inputs = self._jobs, self._settings.rules.as_of(self._context.catalog), self._greedy.edition
        if self._measured is None or self._measured[0] != inputs:
            self._measured = inputs, self._learner.regret()
        return self._measured[1]


def _liked(job: FeedbackJob) -> dict[str, float]:
    """The job's likes. Beside `liked` or `topics`, a click counts as a like."""
    liked = job.liked or {}
    return dict.fromkeys(job.clicked, 1.0) | liked if job.clicked else liked
