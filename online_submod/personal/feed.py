"""A feed for each user, learnt from the stream of visits."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace

from online_submod.catalog.catalog import Catalog
from online_submod.errors import InputError
from online_submod.inputs import checks
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.personal.advice import Advice
from online_submod.personal.advisers import FEATURES, FIXED
from online_submod.personal.advisers.base import NO_ROWS
from online_submod.personal.blend.blend import Blend
from online_submod.personal.feedback import Deeds, Feedback, checked_actions
from online_submod.personal.history.entries import ENTRY, PROMPTED, UNCOUNTED, Entries, joined
from online_submod.personal.history.histories import Histories, HistoryEntry, user_key
from online_submod.personal.hit_rates import BLEND, HitRates
from online_submod.personal.model.model import Model
from online_submod.personal.model.revision import revised, step_between
from online_submod.personal.model.step import Step
from online_submod.personal.model.timeline import ON_TIME_S
from online_submod.personal.retention import Retention
from online_submod.personal.study import Study, is_due, strengths_of
from online_submod.personal.viewer import CONTEXTS, Viewer, hiding_seconds
from online_submod.request.fields import Request
from online_submod.scope.audience import Hiding
from online_submod.selection.plan import Extras, read_keywords
from online_submod.selection.result import Selection
from online_submod.store.table import Id

_SWEEP_EVERY = 1024


class PersonalFeed:
    """Ranks the catalogue for each user. It needs no training and no vectors.

    >>> catalog = Catalog()
    >>> for film in ["alien", "aliens", "amelie", "chocolat"]:
    ...     _ = catalog.upsert(film)
    >>> feed = PersonalFeed(catalog)
    >>> for user in range(60):
    ...     feed.learn(user, liked=["alien", "aliens"] if user % 2 else ["amelie", "chocolat"])
    >>> picked = feed.select(recent=["amelie"], k=1, explain=True)
    >>> picked.ids, picked.why[0]["reason"]
    (['chocolat'], 'people who liked amelie also liked this')
    """

    def __init__(
        self,
        catalog: Catalog,
        retention: Retention | None = None,
        actions: Mapping[str, float] | None = None,
    ) -> None:
        self.catalog, self.retention = catalog, retention or Retention()
        self.actions = checked_actions(actions or {})
        """The strength of each action, the built-in ones included."""
        self.sweeps = True
        """Whether `count_visit` may drop the records of items that left the catalogue long ago."""
        with catalog.lock:
            self.model = Model(catalog)
        self.histories = Histories(self.model.slots)
        self.blend = Blend(FEATURES, FIXED, CONTEXTS)

    def __len__(self) -> int:
        """How many users have a history."""
        return len(self.histories)

    @property
    def nbytes(self) -> int:
        return self.histories.nbytes + self.model.nbytes + self.blend.nbytes

    @classmethod
    def footprint(cls, catalog: Catalog) -> int:
        """The bytes that a new feed on this catalogue would take."""
        feed = cls(catalog)
        catalog.table.watchers.discard(feed.model)
        return feed.nbytes

    def select(self, user: object = None, k: int | None = 10, **options: Any) -> Selection:
        """`Catalog.select` for this user, without the items that the user's history hides."""
        request, extras = read_keywords(k, options | {"user": None if user is None else str(user)})
        return self.answer(request, extras)

    def answer(self, request: Request, extras: Extras) -> Selection:
        return self.catalog.answer(request, replace(extras, audience=self))

    def learn(
        self,
        user: object,
        liked: Mapping[Id, float] | Iterable[Id] | None = None,
        *,
        now: float | None = None,
        stride: int | None = None,
        **fields: Any,
    ) -> None:
        """Learn from one visit at time `now`. The other keywords are the fields of `Feedback`.

        If `user` is None no history is kept, so repeats count each time and nothing can be taken
        back. `stride` tunes the blend on one visit in so many, instead of at the feed's own rate.
        """
        deeds = Feedback(liked=liked, **fields).deeds(self.actions)  # type: ignore[arg-type]
        if user is None and any(each.action == "undo" for each in deeds):
            raise InputError("missing_field", "undo needs a user")
        if stride is not None and not checks.count("stride", stride):
            raise InputError("out_of_range", "stride must be 1 or more")
        time = self._time(now)
        self.take_in(None if user is None else self.key_of(user), deeds, time, time, stride)

    def key_of(self, user: object) -> bytes:
        """The key of the user's history. An override's key must start with `user_key`."""
        return user_key(user)

    def take_in(
        self,
        key: bytes | None,
        deeds: Sequence[Deeds],
        time: float,
        now: float,
        stride: int | None = None,
        is_counted: bool = True,
    ) -> set[Id]:
        """Like `learn`, for checked deeds that happened at `time`. The feed's clock reads `now`.

        If `is_counted` is false, the visit enters the history but adds nothing to the counts,
        though it can still take something back. Returns the items that the user likes or dislikes
        for the first time. A late or uncounted visit returns none, is not studied, and does not
        move the visit count.
        """
        with self.catalog.lock:
            model, totals = self._followed(), self.model.totals
            old, visit = self.histories.get_to_edit(key), totals.visits
            is_late = totals.visits and time < totals.latest - ON_TIME_S
            if is_late or not is_counted:
                if is_late:
                    visit = model.timeline.visit_at(time, totals.latest, totals.visits)
                added = self._entries(deeds, time, visit, ())
                added["marks"] = 0 if is_counted else UNCOUNTED
                self._join(key, old, added, now, is_counted)
                self.expire(now)
                return set()
            prompted = self._study(key, old, deeds, now, stride)
            news = self._join(key, old, self._entries(deeds, time, visit, prompted), now)
            self.count_visit(time)
            self.expire(now)
            return news

    def count_visit(self, time: float) -> None:
        """Advance the visit count, which is the clock by which the counts decay."""
        model, totals = self.model, self.model.totals
        model.timeline.mark(time, totals.visits)
        totals.tick(time, self.catalog.next_arrival)
        if self.sweeps and totals.visits % _SWEEP_EVERY == 0:
            model.sweep()

    def history(self, user: object, now: float | None = None) -> list[HistoryEntry]:
        """The user's history, oldest entry first."""
        with self.catalog.lock:
            oldest = self.retention.oldest(self._time(now))
            return self.histories.listed(self.key_of(user), oldest)

    def forget(self, user: object) -> bool:
        """Erase the user's history, and take back what it taught. Returns whether there was one."""
        with self.catalog.lock:
            return len(self.take_back(self.key_of(user))) > 0

    def merge(self, user: object, other: object, now: float | None = None) -> None:
        """Join the history of `other`, such as a guest who has logged in, to that of `user`."""
        if user is None or other is None:
            raise InputError("missing_field", "merge needs two users")
        if user_key(user) == user_key(other):
            raise InputError("invalid_value", "a user cannot be merged with themselves")
        now = self._time(now)
        with self.catalog.lock:
            self.join(self.key_of(user), self.take_back(self.key_of(other)), now)

    def take_back(self, key: bytes) -> Entries:
        """Erase a history, take it out of the counts, and return it."""
        model, entries = self._followed(), self.histories.get_to_edit(key)
        model.take(self.step_between(entries, entries[:0]))
        self.histories.erase(key)
        return entries

    def join(self, key: bytes, entries: Entries, now: float) -> None:
        """Add to a history, and to the counts, the entries that were taken back from another."""
        if len(entries):
            self._join(key, self.histories.get_to_edit(key), entries, now)

    def expire(self, now: float) -> None:
        """Erase the users who have been away for `max_age_s`, and those past `max_users`."""
        with self.catalog.lock:
            self.histories.expire(self.retention.max_users, self.retention.oldest(now))

    def trim(self) -> None:
        """Cut every history to `max_length`, after that has been lowered."""
        with self.catalog.lock:
            self.histories.trim(self.retention.max_length)

    def hit_rates(self) -> HitRates | None:
        if not (habits := self.model.habits).judged:
            return None
        rates = {name: hits / habits.judged for name, hits in habits.hits.items()}
        return HitRates(rates.pop(BLEND), rates)

    def knows(self, id: Id) -> bool:
        """Whether the item is live, or feedback has named it."""
        return id in self.model.items.row_of or self.model.knows(id)

    def viewer(
        self,
        user: object,
        now: float,
        recent: Sequence[Id] = (),
        hiding: Hiding = math.inf,
        focused: bool = False,
    ) -> Viewer:
        """The visitor as a select reads them. Each id in `recent` acts as a visit with one like."""
        model, key = self._followed(), None if user is None else self.key_of(user)
        entries = self.histories.get(key)
        if recent := [id for id in recent if self.knows(id)]:
            time = max(now, entries["time"].item(-1)) if len(entries) else now
            own = self._entries([Deeds("liked", recent, [1.0] * len(recent))], time, 0, ())
            own["visit"] = model.totals.visits + np.arange(len(recent))
            entries = joined(entries, own, model.slots.scratch)[0]
        oldest = self.retention.oldest(now)
        hide_s = hiding_seconds(hiding, self.histories.actions, self.actions)
        viewer = Viewer(model, key, entries, float(now), oldest, hide_s, len({*recent}), focused)
        viewer.allows_repeats = hiding != math.inf
        return viewer

    def taste(self, user: object) -> Floats | None:
        """The query vector that a select for this user would search with, for `Catalog.expect`."""
        with self.catalog.lock:
            return self.viewer(user, self.catalog.table.time()).directions.taste

    def advise(
        self, viewer: Viewer, eligible: Mask, k: int, taste_quota: int, also: Ints | None
    ) -> Advice:
        return Advice(
            viewer, self.blend, eligible, k, taste_quota, NO_ROWS if also is None else also
        )

    def step_between(self, old: Entries, new: Entries) -> Step:
        """The step that takes the counts from one state of a history to another."""
        slots, likes, tallies = step_between(old, new, self.model.slots.scratch)
        return Step(self.model.slots.ids_of(slots), likes, tallies)

    def _time(self, now: float | None) -> float:
        return self.catalog.table.time() if now is None else checks.moment("now", now)

    def _followed(self) -> Model:
        """The model, brought up to date with the catalogue."""
        self.model.follow()
        self.model.free_slots()
        return self.model

    def _study(
        self,
        key: bytes | None,
        old: Entries,
        deeds: Sequence[Deeds],
        now: float,
        stride: int | None,
    ) -> Collection[Id]:
        """Study the visit if that is due. Return the liked items that are inferred to be shown."""
        shown = [id for each in deeds if self.actions.get(each.action) == 0 for id in each.ids]
        if not is_due(self.model, self.blend, bool(shown), stride):
            return ()
        if all(self.actions.get(each.action, -1) < 0 for each in deeds):
            return ()  # A visit with only dislikes and undos says nothing about a list.
        strengths, oldest = strengths_of(deeds), self.retention.oldest(now)
        hide_s = hiding_seconds(math.inf, self.histories.actions, self.actions)
        viewer = Viewer(self.model, key, old, float(now), oldest, hide_s)
        if not (shown or strengths) and not viewer.standings["strength"].all():
            # The visit is empty, and this user reports views: the event with `seen` covered it.
            return ()
        study = Study(viewer, strengths, shown, old)
        study.teach(self.blend)
        self.model.take(study.views)
        return study.prompted

    def _entries(
        self, deeds: Sequence[Deeds], time: float, visit: int, prompted: Collection[Id]
    ) -> Entries:
        records = [
            (time, visit, slot, 0, strength, code, 1, PROMPTED * (id in prompted))
            for action, ids, strengths in deeds
            for code in [self.histories.action_code(action)]
            for id, slot, strength in zip(ids, self.model.claim(ids), strengths, strict=True)
        ]
        return np.array(records, ENTRY)

    def _join(
        self, key: bytes | None, old: Entries, added: Entries, now: float, is_counted: bool = True
    ) -> set[Id]:
        """Add entries to a history and the counts, and return the items first judged now."""
        slots, bounds = self.model.slots, (self.retention.max_length, self.retention.oldest(now))
        new, pages, news, (changed, likes, tallies) = revised(old, added, *bounds, slots.scratch)
        if not is_counted:
            # Most visits repeat some view. Taking the counted one back each time would cost a
            # step for most uncounted visits, so that view is left to decay.
            tallies = tallies[tallies["views"] == 0]
        if len(likes) or len(tallies):
            self.model.take(Step(slots.ids_of(changed), likes, tallies), changed)
        if key is not None and len(added):
            self.histories.put(key, new, set(map(int, pages)))
        return {slots.ids[slot] for slot in news}
