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
from online_submod.personal.counts import Counts
from online_submod.personal.histories import ENTRY, Histories, History, pack, user_key
from online_submod.personal.lesson import Lesson
from online_submod.personal.totals import Totals
from online_submod.personal.viewer import CONTEXTS, Viewer
from online_submod.request.fields import Request

MAX_LENGTH = 10_000
"""Of each list in a history, and of each list in one visit."""

_GOLDEN = 0x9E3779B9
_SWEEP_EVERY = 1024
_NUMBER = float | int | np.number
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
        stride: int = 1,
    ) -> None:
        """Take in one visit. A click counts as a like, and `seen` is what the visit was shown.

        With None for `user` it teaches what suits newcomers, and no history is kept. Only one
        visit in `stride` tunes the blend, which is the dear part. All count in every other way.
        """
        wants = dict.fromkeys(_ids("clicked", clicked), 1.0) | _shares(liked)
        refused, shown = _ids("disliked", disliked), _ids("seen", seen)
        wants = {id: share for id, share in wants.items() if id not in refused}
        if not checks.count("stride", stride):
            raise InputError("out_of_range", "stride must be 1 or more")
        moment = self.catalog.table.time() if now is None else checks.moment("now", now)
        with self.catalog.lock:
            viewer = self.viewer(user, moment)
            if liked is not None or clicked is not None or shown:
                # Multiples of this fall evenly on every regular pattern of visits.
                is_studied = viewer.visit * _GOLDEN % 2**32 * stride < 2**32
                Lesson(viewer, wants, shown).teach(self.blend if is_studied else None)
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

    def taste(self, user: object) -> Floats | None:
        """The query that a select for this user would bring, for `Catalog.expect`."""
        with self.catalog.lock:
            return self.viewer(user, self.catalog.table.time()).taste.unit

    def advise(self, viewer: Viewer, eligible: Mask, k: int, also: Ints | None) -> Advice:
        return Advice(viewer, self.blend, eligible, min(k, len(eligible)), also)

    def follow(self) -> None:
        """Catch up with the catalogue."""
        self.counts.follow(self.catalog.table)

    def _remember(
        self,
        viewer: Viewer,
        wants: Mapping[Id, float],
        refused: Mapping[Id, None],
        shown: Mapping[Id, None],
        second: int,
    ) -> None:
        """A like or a dislike takes the place of the other, and either that of a mere view."""
        counts, visit, items = self.counts, viewer.visit, self.catalog.table
        liked = counts.claim(wants, visit, items).tolist()
        disliked = counts.claim(refused, visit, items).tolist() if refused else []
        seen = counts.claim(shown, visit, items).tolist() if shown else []
        had = set(viewer.places[0].tolist())
        # However often one user likes an item, it counts once.
        if new := {
            at: share for at, share in zip(liked, wants.values(), strict=True) if at not in had
        }:
            weights = [share / math.sqrt(len(new)) for share in new.values()]
            counts.like(np.array([*new]), np.array(weights), visit)
            self.totals.like(math.fsum(weights))
        if seen:
            had.update(liked, disliked, viewer.places[1].tolist())
            seen = [place for place in seen if place not in had]
        if viewer.key is None or not (named := {*liked, *disliked, *seen}):
            return
        lists = []
        for earlier, old, added in zip(
            viewer.lists, viewer.places, (liked, disliked, seen), strict=True
        ):
            if not named.isdisjoint(places := old.tolist()):
                earlier = earlier[[place not in named for place in places]]
            kept = earlier.tobytes() + b"".join([pack(place, second, visit) for place in added])
            lists.append(kept[-self.retention.max_length * ENTRY.itemsize :])
        self.histories.put(viewer.key, History(*lists), is_latest=True)  # type: ignore[arg-type]

    def _oldest(self, now: float) -> int:
        age = self.retention.max_age_s
        return 0 if age is None else _whole(now - age)


def _whole(seconds: float) -> int:
    return int(min(max(seconds, 0), _LAST_SECOND))


def _ids(name: str, ids: Iterable[Id] | None) -> dict[Id, None]:
    """In the caller's order, which is taken to be that of the visit. No message quotes them."""
    if ids is None:
        return {}
    listed = checks.several(ids, name)
    distinct = dict.fromkeys(
        sorted(listed, key=str) if isinstance(ids, set | frozenset) else listed
    )
    PersonalFeed.check_size(name, distinct)
    return distinct


def _shares(liked: Mapping[Id, float] | Iterable[Id] | None) -> dict[Id, float]:
    if not isinstance(liked, Mapping):
        return dict.fromkeys(_ids("liked", liked), 1.0)
    shares = {id: liked[id] for id in _ids("liked", list(liked))}
    if not all(isinstance(x, _NUMBER) and 0 <= x <= 1 for x in shares.values()):
        raise InputError("out_of_range", "each weight in liked must be a number from 0 to 1")
    return {id: float(share) for id, share in shares.items() if share > 1e-9}
