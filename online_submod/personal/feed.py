"""A feed for each user, learnt from the stream of visits."""

import math
from collections.abc import Iterable, Mapping, Sized
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from online_submod.catalog.catalog import Catalog
from online_submod.catalog.table import Id
from online_submod.errors import InputError
from online_submod.greedy.plan import Extras, read_keywords
from online_submod.greedy.selection import Selection
from online_submod.inputs import checks
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.personal.advice import PRIOR, RANKINGS, Advice
from online_submod.personal.blend import Blend
from online_submod.personal.counts import NEVER, Counts
from online_submod.personal.histories import ENTRY, Histories, History, user_key
from online_submod.personal.totals import MAX_DEPTH, Totals
from online_submod.personal.viewer import CONTEXTS, Viewer
from online_submod.request.fields import Request

MAX_LENGTH = 10_000
"""Of each list in a history, and of each list in one visit."""

_JUDGED = 10  # The length of the lists whose hit rates are kept.
_LEAST_EXPOSURE = 0.2
_SWEEP_EVERY = 1024
_LAST_SECOND = 2**32 - 1


class Retention(Struct, frozen=True, kw_only=True):
    """How much is kept. Past `max_users`, the user who has been away longest is forgotten."""

    max_length: int = 1000
    """Of a user's likes, of their dislikes, and of what they have seen."""
    max_age_s: float | None = None
    max_users: int = 1_000_000

    def __post_init__(self) -> None:
        if not 1 <= checks.count("max_length", self.max_length) <= MAX_LENGTH:
            raise InputError("out_of_range", f"max_length must be from 1 to {MAX_LENGTH}")
        if not checks.count("max_users", self.max_users):
            raise InputError("out_of_range", "max_users must be 1 or more")
        if self.max_age_s is not None:
            checks.number("max_age_s", self.max_age_s, 0)


class HitRates(NamedTuple):
    """The share of recent visits that liked one of ten items, chosen before the visit was seen."""

    blend: float
    advisers: dict[str, float]

    @property
    def best_adviser(self) -> str:
        return max(self.advisers, key=self.advisers.__getitem__)

    @property
    def regret(self) -> float:
        """Negative while the blend beats every single adviser."""
        return max(self.advisers.values()) - self.blend


class PersonalFeed:
    """Ranks the catalogue for each user. It needs no training and no vectors.

    >>> catalog = Catalog()
    >>> for film in ["alien", "aliens", "amelie", "chocolat"]:
    ...     _ = catalog.upsert(film)
    >>> feed = PersonalFeed(catalog)
    >>> for user in range(60):
    ...     feed.learn(user, liked=["alien", "aliens"] if user % 2 else ["amelie", "chocolat"])
    >>> feed.learn("ann", liked=["amelie"])
    >>> picked = feed.select("ann", k=1, explain=True)
    >>> picked.ids, picked.why[0]["reason"]
    (['chocolat'], 'readers of amelie also read this')
    """

    def __init__(self, catalog: Catalog, retention: Retention | None = None) -> None:
        self.catalog, self.retention = catalog, retention or Retention()
        self.histories, self.counts, self.totals = Histories(), Counts(), Totals()
        self.blend = Blend(PRIOR, CONTEXTS)
        self._version = -1

    def __len__(self) -> int:
        """How many users have a history."""
        return len(self.histories)

    @property
    def nbytes(self) -> int:
        return self.histories.nbytes + self.counts.nbytes + self.blend.nbytes

    def select(self, user: object, k: int | None = 10, **options: Any) -> Selection:
        """`Catalog.select` for this user, without what they have liked, disliked or seen."""
        request, extras = read_keywords(k, options | {"user": str(user)})
        return self.answer(request, extras)

    def answer(self, request: Request, extras: Extras) -> Selection:
        return self.catalog.answer(request, replace(extras, audience=self))

    def learn(
        self,
        user: object,
        liked: Mapping[Id, float] | Iterable[Id] | None = None,
        *,
        clicked: Iterable[Id] | None = None,
        seen: Iterable[Id] | None = None,
        disliked: Iterable[Id] | None = None,
        now: float | None = None,
    ) -> None:
        """Take in one visit. A click counts as a like, and `seen` is what the visit was shown.

        With None for `user` it teaches what suits newcomers, and no history is kept.
        """
        wants = dict.fromkeys(_ids("clicked", clicked), 1.0) | _shares(liked)
        refused, shown = _ids("disliked", disliked), _ids("seen", seen)
        wants = {id: share for id, share in wants.items() if id not in refused}
        moment = self.catalog.table.time() if now is None else checks.moment("now", now)
        with self.catalog.lock:
            viewer = self.viewer(user, moment)
            if liked is not None or clicked is not None or shown:
                self._judge(viewer, wants, shown)
            self._remember(viewer, wants, refused, shown, _whole(moment))
            self.totals.visits += 1
            self.totals.next_arrival = viewer.next_arrival
            self.expire(moment)
            if self.totals.visits % _SWEEP_EVERY == 0:
                self.counts.sweep(self.totals.visits, self.catalog.table)

    @staticmethod
    def check_size(name: str, ids: Sized) -> None:
        if len(ids) > MAX_LENGTH:
            raise InputError("limit_exceeded", f"{name} may name {MAX_LENGTH:,} items at most")

    def forget(self, user: object) -> bool:
        """Erase the user's history. Returns whether there was one."""
        with self.catalog.lock:
            known = self.histories.get(key := user_key(user)) is not None
            self.histories.put(key, None)
            return known

    def expire(self, now: float) -> None:
        """Forget the users who have been away for `max_age_s`, and those past `max_users`."""
        histories, oldest = self.histories, self._oldest(now)
        with self.catalog.lock:
            while len(histories) > self.retention.max_users or (oldest and len(histories)):
                history = histories.get(key := histories.idlest())
                assert history is not None
                if len(histories) <= self.retention.max_users and history.latest()[1] >= oldest:
                    break
                histories.put(key, None)

    def trim(self) -> None:
        """Cut every history to `max_length`, after that has been lowered."""
        size = self.retention.max_length * ENTRY.itemsize
        with self.catalog.lock:
            for key in list(self.histories):
                held = self.histories.get(key)
                assert held is not None
                if max(len(held.liked), len(held.disliked), len(held.seen)) > size:
                    cut = History(held.liked[-size:], held.disliked[-size:], held.seen[-size:])
                    self.histories.put(key, cut)

    def hit_rates(self) -> HitRates | None:
        if not self.totals.judged:
            return None
        blend, *others = (hits / self.totals.judged for hits in self.totals.hits)
        return HitRates(blend, dict(zip(RANKINGS, others, strict=True)))

    def viewer(self, user: object, now: float) -> Viewer:
        self.follow()
        key = None if user is None else user_key(user)
        return Viewer(
            key, self.catalog, self.histories, self.counts, self.totals, self._oldest(now)
        )

    def advise(self, viewer: Viewer, eligible: Mask, k: int, also: Ints | None) -> Advice:
        return Advice(viewer, self.blend, eligible, min(k, len(eligible)), also)

    def follow(self) -> None:
        """Catch up with the catalogue."""
        if self._version != self.catalog.version:
            self.counts.follow(self.catalog.table)
            self._version = self.catalog.version

    def _judge(self, viewer: Viewer, wants: Mapping[Id, float], shown: Mapping[Id, None]) -> None:
        """Score the advice that this visit would have got, and learn from it."""
        items, totals = self.catalog.table, self.totals
        eligible = items.live[: items.rows].copy()
        eligible[viewer.met] = False
        liked = items.rows_of(wants)
        liked = liked[_outside(self.counts.places[liked], viewer.lists[0]["place"])]
        seen = items.rows_of(shown) if shown else _seen_with(viewer, liked)
        is_second_report = not shown and len(seen) > 0
        seen = seen if is_second_report else seen[eligible[seen] | ~_outside(seen, liked)]
        eligible[liked] = True
        if totals.visits:
            # An item that came after the last visit may have been added because this one likes it.
            eligible[items.arrivals[: items.rows] >= totals.next_arrival] = False
        eligible[seen] = True
        if not eligible.any() or (len(viewer.lists[2]) and not (shown or wants)):
            return  # A client that sends `seen` has said all there is of a visit without a click.
        is_told, is_closed = bool(shown) or is_second_report, totals.is_closed_loop
        by_rank = totals.exposure if is_closed and not is_told else np.ones(_JUDGED)
        advice = Advice(viewer, self.blend, eligible, max(round(by_rank.sum()), 1), also=seen)
        wanted = np.array([wants.get(id, 0.0) for id in items.ids_of(advice.rows.tolist())])
        leaders = advice.leaders(MAX_DEPTH)
        totals.judge(_hits(advice, leaders[:_JUDGED], wanted > 0))

        exposure = np.zeros(len(wanted))
        if is_told:
            exposure[~_outside(advice.rows, seen)] = 1
            prompted = np.flatnonzero(wanted * exposure)
        else:  # A like that is high in the feed's own order is taken to be its doing.
            exposure[leaders[: len(by_rank)]] = by_rank[: len(leaders)]
            if len(prompted := np.flatnonzero(wanted[leaders])):
                totals.rank(prompted)
        if new_likes := int(np.count_nonzero(eligible[liked])):
            totals.prompt(len(prompted) / new_likes)
        # Where people choose among what they are shown, the rest were not turned down.
        offered = exposure > 0.5 if is_closed else np.ones(len(wanted), np.bool_)
        if wanted[offered].any():
            self.blend.learn(advice.features[offered], advice.context, wanted[offered])
        counted = (exposure > _LEAST_EXPOSURE) | ((wanted > 0) & (is_closed and not is_told))
        views, clicks = exposure[counted] * (not is_second_report), np.sign(wanted[counted])
        places = self.counts.claim(items.ids_of(advice.rows[counted].tolist()), viewer.visit, items)
        # In a closed loop the rate is a prior for little-known items, so the proven count less.
        newness = 1 / (1 + is_closed * totals.click_rate * self.counts.views[places])
        totals.view(float((newness * views).sum()), float((newness * clicks).sum()))
        self.counts.view(places, views, clicks, viewer.visit)

    def _remember(
        self,
        viewer: Viewer,
        wants: Mapping[Id, float],
        refused: Iterable[Id],
        shown: Iterable[Id],
        second: int,
    ) -> None:
        """A like or a dislike takes the place of the other, and either that of a mere view."""
        counts, visit, items = self.counts, viewer.visit, self.catalog.table
        liked, disliked, seen = (counts.claim(ids, visit, items) for ids in (wants, refused, shown))
        was_liked, was_disliked, was_seen = viewer.lists
        is_new = _outside(liked, was_liked["place"])
        if is_new.any():  # However often one user likes an item, it counts once.
            weights = np.array([*wants.values()])[is_new] / math.sqrt(np.count_nonzero(is_new))
            counts.like(liked[is_new], weights, visit)
            self.totals.like(float(weights.sum()))
        if viewer.key is None or not len(liked) + len(disliked) + len(seen):
            return
        seen = seen[_outside(seen, liked, disliked, was_liked["place"], was_disliked["place"])]
        if not len(named := np.concatenate([liked, disliked, seen])):
            return
        lists = []
        for earlier, places in ((was_liked, liked), (was_disliked, disliked), (was_seen, seen)):
            added = np.empty(len(places), ENTRY)
            added["place"], added["time"], added["visit"] = places, second, visit
            kept = earlier[_outside(earlier["place"], named)].tobytes() + added.tobytes()
            lists.append(kept[-self.retention.max_length * ENTRY.itemsize :])
        self.histories.put(viewer.key, History(*lists), is_latest=True)  # type: ignore[arg-type]

    def _oldest(self, now: float) -> int:
        age = self.retention.max_age_s
        return 0 if age is None else _whole(now - age)


def _seen_with(viewer: Viewer, liked: Ints) -> Ints:
    """The rows that were reported as seen together with one that a later event likes."""
    seen = viewer.lists[2]
    visits = seen["visit"][~_outside(seen["place"], viewer.counts.places[liked])]
    rows: Ints = viewer.counts.rows[seen["place"][~_outside(seen["visit"], visits)]]
    live: Ints = rows[rows != NEVER]
    return live


def _hits(advice: Advice, leaders: Ints, is_liked: Mask) -> Floats:
    """Whether the blend's list held a like, and then whether each adviser's own would have."""
    hits = np.zeros(1 + len(RANKINGS))
    if is_liked.any():
        opinions = advice.features[:, list(RANKINGS.values())]
        lists = np.argsort(-opinions, axis=0, kind="stable")[:_JUDGED]
        has_opinion = np.take_along_axis(opinions, lists, axis=0) != 0
        has_opinion[:, -1] = True  # The newest item's age is 0.
        hits[0], hits[1:] = is_liked[leaders].any(), (is_liked[lists] & has_opinion).any(axis=0)
    return hits


def _outside(places: Ints, *others: Ints) -> Mask:
    taken = {place for each in others for place in each.tolist()}
    return np.array([place not in taken for place in places.tolist()], np.bool_)


def _whole(seconds: float) -> int:
    return int(min(max(seconds, 0), _LAST_SECOND))


def _ids(name: str, ids: Iterable[Id] | None) -> dict[Id, None]:
    """In the caller's order, which is taken to be that of the visit. No message quotes them."""
    listed = [] if ids is None else checks.several(ids, name)
    distinct = dict.fromkeys(
        sorted(listed, key=str) if isinstance(ids, set | frozenset) else listed
    )
    PersonalFeed.check_size(name, distinct)
    return distinct


def _shares(liked: Mapping[Id, float] | Iterable[Id] | None) -> dict[Id, float]:
    if not isinstance(liked, Mapping):
        return dict.fromkeys(_ids("liked", liked), 1.0)
    shares = {id: liked[id] for id in _ids("liked", list(liked))}
    if not all(isinstance(x, int | float | np.number) and 0 <= x <= 1 for x in shares.values()):
        raise InputError("out_of_range", "each weight in liked must be a number from 0 to 1")
    return {id: float(share) for id, share in shares.items() if share > 1e-9}
