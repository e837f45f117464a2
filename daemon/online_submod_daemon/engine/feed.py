"""One feed, and the table that gives each type of event its handler."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import online_submod as osm
from online_submod_daemon.engine.answers import Reply
from online_submod_daemon.engine.clock import Clock, is_far_ahead
from online_submod_daemon.engine.feed_state import FeedState
from online_submod_daemon.engine.handlers import configure, feedback, items, requests
from online_submod_daemon.engine.records import PassedOver, Reaction
from online_submod_daemon.protocol import events

EventResult = Reply | PassedOver | Reaction | None


class EventHandler(NamedTuple):
    """An event that does not create its feed is applied to a blank one, which is then discarded."""

    apply: Callable[[FeedState, Any, Clock], EventResult]
    creates_feed: bool = False


# `drop` has no entry, because it removes the whole feed: see `Feeds.drop`.
HANDLERS: dict[type[events.Event], EventHandler] = {
    events.Upsert: EventHandler(items.upsert, creates_feed=True),
    events.UpdateEvent: EventHandler(items.upsert),
    events.Delete: EventHandler(items.delete, creates_feed=True),
    events.Select: EventHandler(requests.select),
    events.Get: EventHandler(requests.read),
    events.ScheduleEvent: EventHandler(requests.schedule),
    events.Feedback: EventHandler(feedback.feedback, creates_feed=True),
    events.Forget: EventHandler(feedback.forget),
    events.Merge: EventHandler(feedback.merge),
    events.Configure: EventHandler(configure.configure, creates_feed=True),
}


class Feed(FeedState):
    """A feed's state, with the ways in which the engine applies events to it."""

    def clock_after(self, event: events.Event, ts: float | None, logged: float | None) -> Clock:
        """The clock at which an event happens, given its `ts` and its time in the log."""
        clock, max_skew = self.clock, self.context.limits.max_skew_s
        if self.settings.privacy is not None and logged is not None:
            if ts is not None and not is_far_ahead(ts, logged, max_skew):
                ts = min(ts, logged)  # A sender's `ts` must not end a privacy window early.
            if type(event) is events.Feedback:
                clock = Clock(clock.now)  # Live feedback keeps its own time during a backfill.
        return clock.after(ts, logged, max_skew)

    def apply(self, event: events.Event, clock: Clock) -> EventResult:
        """Apply an event that happens at `clock`, or raise `InputError` and change nothing."""
        self._begin()
        try:
            return HANDLERS[type(event)].apply(self, event, clock)
        except osm.InputError as refusal:
            if self._accepted:
                raise RuntimeError(f"{refusal.code} after the event was accepted") from refusal
            self.items.reveal()
            raise

    def read(self, event: events.Select | events.Get, clock: Clock) -> Reply:
        """Answer a request as a replica does, without moving the clock."""
        return requests.answer_read(self, event, clock.now)

    def advance(self, clock: Clock) -> None:
        """Move the clock for a change that comes from another shard, and so cannot be refused."""
        self._begin()
        self.accept(clock)

    def upsert_all(
        self, upserts: Sequence[events.Upsert], times: Sequence[float], clock: Clock
    ) -> bool:
        """Apply a run of upserts in one step that ends at `clock`.

        Returns False, with nothing changed, unless that equals applying them one by one.
        """
        self.audience.check_loaded()
        # A private schedule is drawn from the catalogue at the moment when an epoch ends.
        if self.scheduler.kind == "private" or self.audience.has_background_work(clock.now):
            return False
        if not self.items.upsert_all(upserts, times):
            return False
        self.scheduler.current(self.settings)
        self.accept(clock)
        return True

    def _begin(self) -> None:
        """Put loaded records into effect before a write. Raises `StateError` if they conflict."""
        self.items.check_loaded()
        self.scheduler.current(self.settings)
        self.audience.check_loaded()
        self._accepted = False
