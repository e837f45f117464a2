"""The handlers of `feedback`, and of `forget` and `merge`, which revise a user's feedback.

A feed is open, private or personal, and learns from feedback in one function for each. The first
two train only the schedule. A personal feed also updates the user's history, the shared counts and
the running experiment.
"""

from contextlib import suppress

import online_submod as osm
from online_submod.online import OnlineGreedy
from online_submod_daemon.engine.clock import Clock
from online_submod_daemon.engine.feed_state import FeedState
from online_submod_daemon.engine.jobs import FeedbackJob, PersonalJob
from online_submod_daemon.engine.personal.audience import CheckedFeedback
from online_submod_daemon.engine.records import Reaction
from online_submod_daemon.engine.schedule.scheduler import Scheduler
from online_submod_daemon.engine.select.presets import scenario_named
from online_submod_daemon.engine.select.sessions import owner_prefix
from online_submod_daemon.engine.shards.packs import JobForHome
from online_submod_daemon.engine.shards.placement import HOME, history_key
from online_submod_daemon.engine.shards.sampling import SCHEDULED
from online_submod_daemon.protocol.events import Feedback, Forget, Merge
from online_submod_daemon.protocol.limits import MAX_RECORD_BYTES
from online_submod_daemon.protocol.values import as_name

# `PersonalJob.nbytes` counts characters, and one may take four bytes in the record.
_MAX_SENT_JOB_BYTES = MAX_RECORD_BYTES // 4


def feedback(feed: FeedState, event: Feedback, clock: Clock) -> Reaction | None:
    job = FeedbackJob.of(event, clock.now)
    scenario_named(event.scenario, feed.settings)  # Refuses an unknown scenario.
    if feed.settings.personal is not None:
        return _learn_personal(feed, event, job, clock)
    if event.actions is not None or event.undo is not None:
        raise _not_personal(feed, "actions and undo need")
    if job.is_blank:
        raise osm.InputError("missing_field", "feedback needs liked, topics or clicked")
    if feed.private:
        _learn_private(feed, job)
    else:
        _learn_open(feed, job, clock)
    if event.scenario is None:
        return None
    return Reaction(bool(event.seen), bool(job.clicked) or any((job.liked or {}).values()))


def _learn_open(feed: FeedState, job: FeedbackJob, clock: Clock) -> None:
    scheduler = feed.scheduler.admit(job, feed.settings, clock.now)
    feed.accept(clock)
    feed.context.pace.count(clock.now)
    scheduler.feedback(job, clock.now)


def _learn_private(feed: FeedState, job: FeedbackJob) -> None:
    """Private feedback moves neither the clock nor the pace, because both are public."""
    scheduler = feed.scheduler.admit(job, feed.settings, feed.clock.now)
    feed.accept(feed.clock)
    scheduler.feedback(job, feed.clock.now)


def _learn_personal(feed: FeedState, event: Feedback, given: FeedbackJob, clock: Clock) -> Reaction:
    """Only the home shard has the schedule, so any other shard sends its job there."""
    audience, shard, now = feed.audience, feed.shard, clock.now
    checked = audience.check_feedback(event, now)
    if given.is_blank and not checked.deeds:
        fields = "liked, topics or clicked, or else seen, disliked, actions or undo"
        raise osm.InputError("missing_field", f"feedback needs {fields}")
    job, scheduler = PersonalJob.of(given, checked.likes, event.actions is not None), None
    if shard.is_home:
        scheduler = _admit_personal(feed, job, now)
    else:
        OnlineGreedy.check_size(job.after_list.liked or {}, given.topics or ())
    feed.accept(clock)
    feed.context.pace.count(now)
    job = job.with_only(audience.feedback(checked, now))
    if not job.is_blank and audience.is_in(SCHEDULED, checked, now):
        if scheduler is not None:
            _train(scheduler, job, now)
        elif not shard.is_home and job.nbytes <= _MAX_SENT_JOB_BYTES:
            shard.send(HOME, JobForHome(job))
    reaction = checked.reaction
    if any(reaction):
        _count_in_experiment(feed, checked, event.scenario, reaction)
    return reaction


def learn_sent_job(feed: FeedState, job: PersonalJob) -> None:
    """Train the schedule on another shard's job. Nobody awaits a refusal, so one is ignored."""
    with suppress(osm.InputError):
        if scheduler := _admit_personal(feed, job, feed.clock.now):
            _train(scheduler, job, feed.clock.now)


def _admit_personal(feed: FeedState, job: PersonalJob, now: float) -> Scheduler | None:
    """The scheduler to train, or None if the job is blank or does not fit in memory."""
    chosen = job.for_scheduler(feed.scheduler.propose(feed.settings).remembers)
    if chosen is None or chosen.nbytes > feed.context.memory.room:
        return None
    return feed.scheduler.admit(chosen, feed.settings, now)


def _train(scheduler: Scheduler, job: PersonalJob, now: float) -> None:
    if (chosen := job.for_scheduler(scheduler.remembers)) is not None:
        scheduler.feedback(chosen, now)


def _count_in_experiment(
    feed: FeedState, checked: CheckedFeedback, scenario: str | None, reaction: Reaction
) -> None:
    experiment, personal = feed.settings.experiment, feed.settings.personal
    if not (experiment and personal and checked.user and experiment.covers(scenario)):
        return
    if checked.time >= experiment.started:
        feed.tallies.count(experiment, checked.user, *reaction, personal.max_users)
        if feed.shard.is_home:
            feed.tallies.extend_curve(experiment, feed.clock.now)


def forget(feed: FeedState, event: Forget, clock: Clock) -> None:
    user = as_name(event.user, "user")
    # Moving a private feed's clock could start a draw, which would read the likes being erased.
    feed.accept(feed.clock if feed.private else clock)
    feed.scheduler.forget(user)
    feed.sessions.end_all(owner_prefix(user))
    feed.audience.forget(key := history_key(user), clock.now)
    feed.tallies.forget(key)


def merge(feed: FeedState, event: Merge, clock: Clock) -> None:
    """Merge two users of the same shard. `exchange/merges.py` does so across shards."""
    user, guest = as_name(event.user, "user"), as_name(event.from_, "from")
    if feed.audience.feed is None:
        raise _not_personal(feed, "merge needs")
    if user == guest:
        raise osm.InputError("invalid_value", "user and from are the same")
    feed.accept(clock)
    feed.sessions.end_all(owner_prefix(guest))
    feed.audience.merge(history_key(user), history_key(guest), clock.now)


def _not_personal(feed: FeedState, what: str) -> osm.InputError:
    name, advice = feed.context.name, 'send {"type": "configure", "personal": {}} first'
    return osm.InputError("unsupported", f"{what} a personal feed, and {name} is none; {advice}")
