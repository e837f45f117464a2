"""A feed's users: the library's personal feed, the events that reach it, and its state records."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import online_submod as osm
from online_submod.personal import USER_KEY_BYTES, Deeds, checked_actions
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.personal.blend_records import BlendRecords
from online_submod_daemon.engine.personal.history_pages import HistoryPages
from online_submod_daemon.engine.personal.journal import Journal
from online_submod_daemon.engine.personal.parts import Part
from online_submod_daemon.engine.personal.placed_feed import PlacedFeed
from online_submod_daemon.engine.personal.small_records import DepartedItems, ModelSums
from online_submod_daemon.engine.personal.upgrade import Upgrade
from online_submod_daemon.engine.records import Changes, Reaction
from online_submod_daemon.engine.shards import packs, sampling
from online_submod_daemon.engine.shards.placement import history_key
from online_submod_daemon.engine.state.settings import PersonalSettings
from online_submod_daemon.engine.state.storage import UNKNOWN_KIND, StateError, encode
from online_submod_daemon.protocol.events import Feedback
from online_submod_daemon.protocol.limits import MAX_NAME_BYTES
from online_submod_daemon.protocol.values import as_seconds, optional_name

# The most memory that each adds, which is when its item is new to the model.
_VISIT_BYTES, _ENTRY_BYTES, _LIKE_BYTES = 1000, 1000, 1400
_UNFOLLOWED_ROWS = 256  # The model indexes written items once there are more than this.


class CheckedFeedback(NamedTuple):
    """Feedback that can no longer be refused. `user` is a history key, or None if anonymous."""

    user: bytes | None
    deeds: list[Deeds]
    time: float

    @property
    def reaction(self) -> Reaction:
        is_visit = any(action == "seen" and ids for action, ids, _ in self.deeds)
        return Reaction(is_visit, any(max(x, default=0) > 0 for _, _, x in self.deeds))

    @property
    def likes(self) -> dict[str, float]:
        """The strength of each item's strongest like, unless the visit also dislikes the item."""
        likes: dict[str, float] = {}
        for _, ids, strengths in self.deeds:
            for id, strength in zip(ids, strengths, strict=True):
                if strength < 0:
                    likes.pop(id, None)
                elif strength > likes.get(id, 0):
                    likes[id] = strength
        return likes


class _State:
    """A personal feed with the parts that store it, in the order in which they must settle."""

    def __init__(self, context: FeedContext) -> None:
        self.feed = feed = PlacedFeed(context.catalog)
        share = context.shard.share
        self.journal = Journal(feed, lambda step: share(packs.StepTaken(step)))
        self.blend = BlendRecords(feed, lambda lesson: share(packs.LessonLearnt(lesson)))
        self.sums = ModelSums(feed)
        self.upgrade = Upgrade(feed, self.journal, self.blend, self.sums)
        self.parts: list[Part] = [self.upgrade, self.journal, self.blend, self.sums]
        self.parts += [HistoryPages(feed), DepartedItems(feed)]
        self.by_kind = {kind: part for part in self.parts for kind in part.kinds}
        self.is_settled = self.is_checked = True


class FeedAudience:
    """The personal side of a feed.

    It holds nothing unless the feed is personal, or personal records have been loaded ahead of the
    settings that say so.
    """

    def __init__(self, context: FeedContext) -> None:
        self._context = context
        self._state: _State | None = None
        self._retired: Changes = {}  # Unsaved deletions, once the feed is no longer personal.

    @property
    def feed(self) -> PlacedFeed | None:
        return None if self._state is None else self._settled().feed

    @property
    def journal(self) -> Journal:
        return self._settled().journal

    @property
    def has_histories(self) -> bool:
        return bool(self.feed)

    @property
    def nbytes(self) -> int:
        state = self._state
        return 0 if state is None else state.feed.nbytes + sum(x.nbytes for x in state.parts)

    @property
    def history_bytes(self) -> int:
        return 0 if self._state is None else self._state.feed.histories.nbytes

    @property
    def is_empty(self) -> bool:
        return self._state is None or all(part.is_empty for part in self._state.parts)

    def configure(self, settings: PersonalSettings | None, now: float) -> None:
        """Apply the settings of a `configure`. None erases all personal state."""
        if settings is not None:
            earlier = self._ensure_state().feed.retention
            self.retain(settings)
            feed = self._settled().feed
            feed.expire(now)
            if settings.max_length < earlier.max_length:
                feed.trim()
        elif self._state is not None:
            self._retired = dict.fromkeys([*dict(self.changes()), *dict(self.dump())])
            self._close()

    def retain(self, settings: PersonalSettings | None) -> None:
        """Apply settings that were loaded, without expiring or erasing anything."""
        if settings is not None:
            feed = self._ensure_state().feed
            if feed.retention is not settings:
                feed.retention, feed.actions = settings, checked_actions(settings.actions or {})
        elif self.is_empty:
            self._close()

    def settle(self) -> None:
        """Put into effect the records that have been loaded."""
        if self._state is not None:
            self._settled()

    def check_loaded(self) -> None:
        """`settle` before a write, and raise `StateError` if a step is missing.

        Only a replica, which never writes, may lack some records.
        """
        if self._state is not None and not (state := self._settled()).is_checked:
            state.journal.check_whole()
            state.is_checked = True

    def has_background_work(self, now: float) -> bool:
        """Whether `advance` would do a slice of pending work, so that no call may be skipped."""
        state = self._state
        return state is not None and (not state.upgrade.is_empty or state.journal.is_due(now))

    def prepare(self) -> None:
        """Index new items as they come, so that no select waits for a whole catalogue."""
        if self._state is not None and len(self._state.feed.model.written) > _UNFOLLOWED_ROWS:
            self._state.feed.model.follow()

    def check_feedback(self, event: Feedback, now: float) -> CheckedFeedback:
        feed, user = self._settled().feed, optional_name(event.user, "user")
        if user is None and event.undo is not None:
            raise osm.InputError("missing_field", "undo needs the field user")
        deeds = list(map(_without_overlong_ids, event.deeds(feed.actions, as_text=True)))
        growth = _VISIT_BYTES + sum(
            len(ids) * (_ENTRY_BYTES + _LIKE_BYTES * any(strengths)) + 3 * sum(map(len, ids))
            for _, ids, strengths in deeds
        )
        if growth > self._context.memory.room:  # Evicting histories may free enough.
            self._context.memory.require(growth - feed.histories.nbytes, "this feedback")
        time = now if event.ts is None else min(max(as_seconds(event.ts, "ts"), 0.0), now)
        return CheckedFeedback(None if user is None else history_key(user), deeds, float(time))

    def is_in(self, sample: sampling.Sample, checked: CheckedFeedback, now: float) -> bool:
        """Whether the visit is in the sample. In a feed without shards, every visit is."""
        shards, pace = self._context.shard.layout.shards, self._context.pace
        return shards == 1 or sample.holds(
            checked.user or encode(checked), pace.per_second(now), shards
        )

    def feedback(self, checked: CheckedFeedback, now: float) -> set[str]:
        """Learn from a visit. Returns the items that the user judged for the first time.

        Late feedback, and feedback outside the sample, returns none.
        """
        if not checked.deeds:
            return set()
        feed = self._settled().feed if checked.user is None else self.for_write(checked.user)
        visits = feed.model.totals.visits
        is_counted = self.is_in(sampling.COUNTED, checked, now)
        first_judged = feed.take_in(*checked, now, is_counted=is_counted)
        if feed.model.totals.visits > visits:
            self._context.shard.share(packs.VisitCounted(checked.time))
        return first_judged

    def merge(self, user: bytes, guest: bytes, now: float) -> None:
        """Join the guest's history to the user's. Both are history keys of this shard."""
        self.for_write(user).join(user, self.for_write(guest).take_back(guest), now)
        self._context.shard.redirect_merges(guest, user)

    def forget(self, user: bytes, now: float) -> None:
        if self._state is not None:
            self.for_write(user).take_back(user)
            self._state.journal.erase_soon(now)
            self._context.shard.redirect_merges(user, None)
            self._context.shard.share(packs.UserForgotten())

    def for_write(self, key: bytes) -> PlacedFeed:
        """The library's feed, made ready for a write to the history with this key."""
        (feed := self._settled().feed).model.follow()
        if feed.place(key):
            self._context.shard.share(packs.HistoryPlaced(key[:USER_KEY_BYTES]))
        return feed

    def learn_from_shard(self, piece: packs.Learning, now: float) -> None:
        """Repeat here what a visit has changed on another shard."""
        state = self._settled()
        state.feed.model.follow()
        match piece:
            case packs.StepTaken():
                state.feed.model.free_slots()
                state.journal.take_step(piece.step)
            case packs.VisitCounted():
                state.feed.count_visit(piece.time)
            case packs.LessonLearnt():
                state.blend.take_lesson(piece.lesson)
            case packs.CountsCopy():
                state.journal.take_copy(piece.id, piece.record)
            case packs.UserForgotten():
                state.journal.erase_soon(now)
            case packs.HistoryPlaced():
                state.feed.histories.erase(piece.user)

    def starting_records(self) -> dict[bytes, bytes]:
        """The learnt state that a new shard starts from, except the items' own counts."""
        state = self._settled()
        return state.blend.starting_records() | state.sums.starting_records()

    def advance(self, now: float) -> None:
        """Expire histories, and do some background work. Call this for each accepted event."""
        if self._state is not None:
            state = self._settled()
            state.feed.expire(now)
            state.upgrade.advance()
            state.journal.advance(now)

    def make_room(self, wanted: int) -> int:
        """Erase the idlest histories until `wanted` bytes are freed. Returns their number."""
        histories, count = self._settled().feed.histories, 0
        goal = histories.nbytes - wanted
        while len(histories) and histories.nbytes > goal:
            histories.erase(histories.idlest()[0])
            count += 1
        return count

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        retired, self._retired = self._retired, {}
        yield from retired.items()
        for part in self._settled().parts if self._state else ():
            yield from part.changes()

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        """Every record. Items' counts are current, where the log may have old ones and steps."""
        for part in self._settled().parts if self._state else ():
            yield from part.dump()

    def load(self, records: Mapping[bytes, bytes | None]) -> None:
        if not records:
            return
        state = self._ensure_state()
        state.is_settled = state.is_checked = False
        state.feed.model.follow()
        for key, value in records.items():
            if (part := state.by_kind.get(key[0] if key else 0)) is None:
                raise StateError(UNKNOWN_KIND)
            try:
                part.load(key, value)
            except (ValueError, OverflowError) as error:
                raise StateError(f"a personal record is damaged ({type(error).__name__})") from None

    def keep_traits(self, keeps: bool) -> None:
        """Set whether the model keeps the traits of items that leave the catalogue.

        It must not while records load, because those include the traits that are to be kept.
        """
        if self._state is not None:
            self._state.feed.model.keeps_traits = keeps

    def drop_traits(self, ids: Iterable[str]) -> None:
        """Drop the traits that a replica kept when it hid these items.

        The owner's records of them are being loaded, and say what is kept.
        """
        if self._state is not None:
            for id in ids:
                self._state.feed.model.departed.put(id, None)

    def _ensure_state(self) -> _State:
        self._state = self._state or _State(self._context)
        return self._state

    def _settled(self) -> _State:
        if not (state := self._ensure_state()).is_settled:
            state.feed.model.follow()
            for part in state.parts:
                part.settle()
            state.is_settled = True
        return state

    def _close(self) -> None:
        if self._state is not None:
            self._context.catalog.table.watchers.discard(self._state.feed.model)
            self._state = None


def _without_overlong_ids(deeds: Deeds) -> Deeds:
    """Drop the ids that are too long for any item, since they might not fit in a record."""
    if max(map(len, deeds.ids), default=0) * 4 <= MAX_NAME_BYTES:
        return deeds
    kept = [i for i, id in enumerate(deeds.ids) if len(id.encode()) <= MAX_NAME_BYTES]
    return Deeds(deeds.action, [deeds.ids[i] for i in kept], [deeds.strengths[i] for i in kept])
