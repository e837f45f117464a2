"""One feed, and what each event does to it.

Every handler has two halves. The first may refuse, and changes nothing that `FeedItems.reveal`
does not undo. The second begins with `_accept`, which moves the clock, and never refuses.
"""

from collections.abc import Sequence
from contextlib import suppress

import online_submod as osm
from online_submod.online import OnlineGreedy
from online_submod_daemon.engine.answers import (
    check_schedule_fits,
    fitting,
    history_answer,
    items_answer,
    schedule_answer,
)
from online_submod_daemon.engine.clock import Clock, is_far_ahead
from online_submod_daemon.engine.configure import reconfigured
from online_submod_daemon.engine.experiments.report import report
from online_submod_daemon.engine.feed_state import FeedState, settings_bytes
from online_submod_daemon.engine.items.updates import update_of
from online_submod_daemon.engine.personal.audience import CheckedFeedback
from online_submod_daemon.engine.records import PassedOver, Reaction
from online_submod_daemon.engine.schedule.jobs import PersonalJob, Visit
from online_submod_daemon.engine.schedule.lazy import request_of, visit_of
from online_submod_daemon.engine.schedule.private import PrivateScheduler
from online_submod_daemon.engine.schedule.scheduler import Scheduler, Shown
from online_submod_daemon.engine.select.bounds import check_k
from online_submod_daemon.engine.select.presets import preset_for, scenario_named
from online_submod_daemon.engine.select.selector import Reply
from online_submod_daemon.engine.select.sessions import owner_prefix
from online_submod_daemon.engine.shards.packs import Job
from online_submod_daemon.engine.shards.placement import HOME, history_key
from online_submod_daemon.engine.shards.sampling import SCHEDULED
from online_submod_daemon.engine.state import storage
from online_submod_daemon.engine.state.storage import (
    StoredSettings,
)
from online_submod_daemon.protocol.events import (
    Configure,
    Delete,
    Event,
    Feedback,
    Forget,
    Get,
    Merge,
    ScheduleEvent,
    Select,
    UpdateEvent,
    Upsert,
)
from online_submod_daemon.protocol.limits import MAX_RECORD_BYTES
from online_submod_daemon.protocol.values import as_name, optional_name


class Feed(FeedState):
    _scheduler: Scheduler | None = None
    _accepted = False

    def clock_after(self, event: Event, ts: float | None, logged: float | None) -> Clock:
        """When an event happens, given its `ts` and its time in the log."""
        clock, max_skew = self.clock, self.context.limits.max_skew_s
        if self.settings.privacy is not None and logged is not None:
            if ts is not None and not is_far_ahead(ts, logged, max_skew):
                ts = min(ts, logged)  # A privacy window never ends before its time.
            if type(event) is Feedback:
                clock = Clock(clock.now)  # Live feedback is not part of a history being loaded.
        return clock.after(ts, logged, max_skew)

    def apply(self, event: Event, clock: Clock) -> Reply | PassedOver | Reaction | None:
        """Apply an event that happens at `clock`, or raise `InputError` and change nothing."""
        self._begin()
        try:
            match event:
                case Feedback():
                    return self._feedback(event, clock)
                case Upsert():
                    return self._upsert(event, clock)
                case Select():
                    return self._select(event, clock)
                case Delete():
                    return self._delete(event, clock)
                case Get():
                    return self._read(event, clock)
                case ScheduleEvent():
                    return self._schedule(event, clock)
                case Forget():
                    self._forget(event, clock)
                case Merge():
                    self._merge(event, clock)
                case Configure():
                    self._configure(event, clock)
        except osm.InputError as refusal:
            if self._accepted:
                raise RuntimeError(f"{refusal.code} after the event was accepted") from refusal
            self.items.reveal()
            raise
        return None

    def advance(self, clock: Clock) -> None:
        """Get ready for a change that comes from another shard, and so cannot be refused."""
        self._begin()
        self._accept(clock)

    def teach_schedule(self, job: PersonalJob) -> None:
        """With a visit to another shard. One that the schedule has no room for is passed over."""
        with suppress(osm.InputError):
            if scheduler := self._scheduler_for_personal(job, self.clock):
                _teach(scheduler, job, self.clock.now)

    def read(self, event: Select | Get, clock: Clock) -> Reply:
        """Answer a request that stores nothing, as a replica does.

        Items that have expired stay hidden, not dropped, until the owner's log removes them.
        """
        self.audience.settle()  # Before items leave, whose traits it may keep.
        self.items.hide(clock.now)
        if type(event) is Select:
            return self.selector.alone(event, preset_for(event, self.settings), clock.now)
        assert type(event) is Get
        request_id = optional_name(event.request_id, "request_id")
        if event.experiment:
            if (event.ids, event.user) != (None, None):
                raise osm.InputError("invalid_value", "get with experiment takes no ids or user")
            answer = report(self.context.name, request_id, self.settings, self.tallies)
            return Reply(request_id, fitting(self.context, answer))
        if event.user is not None:
            if event.ids is not None:
                raise osm.InputError("invalid_value", "get takes ids or user, not both")
            feed, user = self.audience.feed, as_name(event.user, "user")
            entries = [] if feed is None else feed.history(user, clock.now)
            return Reply(request_id, history_answer(self.context, request_id, entries))
        if event.ids is None:
            raise osm.InputError("missing_field", "get needs the field ids, or user, or experiment")
        check_k(len(event.ids), "the number of ids", self.context.limits)
        items = self.items.get(map(str, event.ids))
        return Reply(request_id, items_answer(self.context, request_id, items))

    def upsert_all(self, events: Sequence[Upsert], times: Sequence[float], clock: Clock) -> bool:
        """Apply a run of upserts in one step that ends at `clock`.

        Returns False, with nothing changed, unless that equals applying them one by one.
        """
        self.audience.check_loaded()
        # A private schedule is drawn from the catalogue at the moment when an epoch ends.
        if self.scheduler.kind == "private" or self.audience.has_chores(clock.now):
            return False
        if not self.items.upsert_all(events, times):
            return False
        self._scheduler = self.scheduler.current(self.settings)
        self._accept(clock)
        return True

    def _upsert(self, event: Upsert, clock: Clock) -> PassedOver | None:
        update, passed_over = update_of(event, self.context), None
        self.items.hide(clock.now)
        if self.items.is_late(update.id, event.version, clock.now):
            passed_over = PassedOver("old_version")
        elif type(event) is UpdateEvent and update.id not in self.catalog:
            passed_over = PassedOver("not_live")
        else:
            self.items.upsert(update, clock.now)
        self._accept(clock)
        return passed_over

    def _delete(self, event: Delete, clock: Clock) -> PassedOver | None:
        item_id = as_name(event.id, "id")
        self.items.hide(clock.now)
        self.items.check_delete(item_id, event.version)
        self._accept(clock)
        if self.items.is_late(item_id, event.version, clock.now):
            return PassedOver("old_version")
        self.items.delete(item_id, event.version, clock.now)
        return None

    def _read(self, event: Select | Get, clock: Clock) -> Reply:
        reply = self.read(event, clock)
        self._accept(clock)
        return reply

    def _select(self, event: Select, clock: Clock) -> Reply:
        if event.session is None or (preset := preset_for(event, self.settings)).is_external:
            return self._read(event, clock)
        name = as_name(event.session, "session").encode()
        if event.user is not None:
            name = owner_prefix(str(event.user)) + name
        self.items.hide(clock.now)
        reply = self.selector.in_session(event, name, preset, clock.now)
        self._accept(clock)
        if reply.page is None:
            self.sessions.touch(name, clock.now)
        else:
            self.sessions.append(name, reply.page_number, reply.page, clock.now)
        return reply

    def _schedule(self, event: ScheduleEvent, clock: Clock) -> Reply:
        request = request_of(event, self.context.limits)
        check_schedule_fits(self.context, request.request_id)
        scheduler = self.scheduler.propose(self.settings)
        scheduler.check_schedule(request, clock.now)
        self._install(scheduler)
        self._accept(clock)

        def show(k: int | None) -> Shown:
            shown = scheduler.schedule(request._replace(k=k), clock.now)
            return shown._replace(warnings=self.settings.rules.warnings(self.catalog.table))

        payloads = self.items.payloads
        answer = schedule_answer(self.context, request.request_id, show, request.k, payloads)
        return Reply(request.request_id, answer)

    def _feedback(self, event: Feedback, clock: Clock) -> Reaction | None:
        job = visit_of(event, clock.now)
        scenario_named(event.scenario, self.settings)
        if self.settings.personal is not None:
            return self._personal_feedback(event, job, clock)
        if event.actions is not None or event.undo is not None:
            raise _not_personal(self.context.name, "actions and undo need")
        if job.is_blank:
            raise osm.InputError("missing_field", "feedback needs liked, topics or clicked")
        if self.private:
            clock = self.clock  # What expires, and when, is public.
        scheduler = self._scheduler_for(job, clock)
        self._accept(clock)
        if not self.private:
            self.context.pace.count(clock.now)
        scheduler.feedback(job, clock.now)
        if event.scenario is None:
            return None
        return Reaction(bool(event.seen), bool(job.clicked) or any((job.liked or {}).values()))

    def _personal_feedback(self, event: Feedback, visit: Visit, clock: Clock) -> Reaction:
        """It also teaches the schedule, which is at the feed's home."""
        checked, shard = self.audience.check_feedback(event, clock.now), self.shard
        if visit.is_blank and not checked.deeds:
            fields = "liked, topics or clicked, or else seen, disliked, actions or undo"
            raise osm.InputError("missing_field", f"feedback needs {fields}")
        job, scheduler = PersonalJob.of(visit, checked.likes, event.actions is not None), None
        if shard.is_home:
            scheduler = self._scheduler_for_personal(job, clock)
        else:
            OnlineGreedy.check_size(job.after_list.liked or {}, visit.topics or ())
        self._accept(clock)
        self.context.pace.count(clock.now)
        job = job.with_only(self.audience.feedback(checked, clock.now))
        if not job.is_blank and self.audience.is_in(SCHEDULED, checked, clock.now):
            if scheduler is not None:
                _teach(scheduler, job, clock.now)
            elif not shard.is_home and job.nbytes <= MAX_RECORD_BYTES // 4:  # UTF-8 may be longer.
                shard.send(HOME, Job(job))
        reaction = checked.reaction
        if any(reaction):
            self._count_in_experiment(checked, event.scenario, reaction)
        return reaction

    def _count_in_experiment(
        self, checked: CheckedFeedback, scenario: str | None, reaction: Reaction
    ) -> None:
        experiment, personal = self.settings.experiment, self.settings.personal
        if not (experiment and personal and checked.user and experiment.covers(scenario)):
            return
        if checked.time >= experiment.started:
            self.tallies.count(experiment, checked.user, *reaction, personal.max_users)
            if self.shard.is_home:
                self.tallies.extend_curve(experiment, self.clock.now)

    def _scheduler_for_personal(self, job: PersonalJob, clock: Clock) -> Scheduler | None:
        """None if the job teaches nothing, or memory is too full for it."""
        visit = job.for_scheduler(self.scheduler.propose(self.settings).remembers)
        if visit is None or visit.nbytes > self.context.memory.room:
            return None
        return self._scheduler_for(visit, clock)

    def _scheduler_for(self, job: Visit, clock: Clock) -> Scheduler:
        """The last check of a feedback."""
        scheduler = self.scheduler.propose(self.settings)
        scheduler.check_feedback(job, clock.now)
        if scheduler is not self._scheduler:
            self._install(scheduler)
        return scheduler

    def _merge(self, event: Merge, clock: Clock) -> None:
        user, other = as_name(event.user, "user"), as_name(event.from_, "from")
        if self.audience.feed is None:
            raise _not_personal(self.context.name, "merge needs")
        if user == other:
            raise osm.InputError("invalid_value", "user and from are the same")
        self._accept(clock)
        self.sessions.end_all(owner_prefix(other))
        self.audience.merge(history_key(user), history_key(other), clock.now)

    def _forget(self, event: Forget, clock: Clock) -> None:
        user = as_name(event.user, "user")
        # Like feedback, it must cause no draw: one would read the likes that are about to go.
        self._accept(self.clock if self.private else clock)
        if isinstance(self._scheduler, PrivateScheduler):
            self._scheduler.forget(user)
        self.sessions.end_all(owner_prefix(user))
        self.audience.forget(key := history_key(user), clock.now)
        self.tallies.forget(key)

    def _configure(self, event: Configure, clock: Clock) -> None:
        settings = reconfigured(self.settings, event, self.context, clock.now)
        if settings.personal is not None:
            self.shard.check_count(settings.shards, self.audience.has_histories)
        catalog, stored = self.catalog, storage.encode(StoredSettings(settings.version, settings))
        growth = catalog.footprint(index=settings.index) - catalog.footprint()
        if (settings.select, settings.scenarios) != (self.settings.select, self.settings.scenarios):
            growth += settings_bytes(stored) - settings_bytes(self.stored_settings)
        if settings.personal and not self.settings.personal:
            growth += osm.PersonalFeed.footprint(catalog)
        self.context.memory.require(growth, "these settings")
        scheduler = None
        if self._scheduler or event.schedule or settings.privacy:
            scheduler = self.scheduler.propose(settings)
            scheduler.check_configure(settings, clock.now)
        if settings.index != self.catalog.index:
            self.catalog.set_index(settings.index)
        self._accept(clock)
        self.take_settings(stored)
        if scheduler is not None:
            self._install(scheduler)
            scheduler.configure(self.settings, clock.now)

    def _begin(self) -> None:
        self.items.check_loaded()
        self._scheduler = self.scheduler.current(self.settings)
        self.audience.check_loaded()
        self._accepted = False

    def _install(self, scheduler: Scheduler) -> None:
        self.scheduler.install(scheduler, self.settings)
        self._scheduler = scheduler

    def _accept(self, clock: Clock) -> None:
        self._accepted = True
        earlier, self.clock, self.catalog.now = self.clock, clock, clock.now
        self.items.expire(clock.now)  # Even at the same time: an item can be stale on arrival.
        self.audience.advance(clock.now)
        if clock.now > earlier.now:
            self.sessions.expire(clock.now)
            self.items.deletions.expire(clock.now)
            if self._scheduler is not None:
                self._scheduler.advance(clock.now)


def _teach(scheduler: Scheduler, job: PersonalJob, now: float) -> None:
    if (visit := job.for_scheduler(scheduler.remembers)) is not None:
        scheduler.feedback(visit, now)


def _not_personal(feed: str, what: str) -> osm.InputError:
    advice = 'send {"type": "configure", "personal": {}} first'
    return osm.InputError("unsupported", f"{what} a personal feed, and {feed} is none; {advice}")
