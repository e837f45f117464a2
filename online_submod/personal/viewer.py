"""One visitor at one moment: the visitor's history, in the forms that advisers read."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from online_submod.inputs import checks
from online_submod.kernels.arrays import Floats, Floats32, Ints
from online_submod.kernels.jit import brief_kernel
from online_submod.personal.history.entries import UNDO, Entries, kind_of
from online_submod.personal.history.standings import Standings, standings_of
from online_submod.personal.model.model import Model
from online_submod.personal.model.slots import NONE
from online_submod.personal.model.step import WINDOW, starts_visit
from online_submod.scope.audience import Hiding
from online_submod.store.table import Id

CONTEXTS = 3
"""The length of `Viewer.context`."""
LAST_VISIT, BY_VISIT, BY_RANK = range(3)
"""The columns of `Profile.weights`, which are three ways to weight a like by its age.

Each multiplies the like's strength. LAST_VISIT is 1 in the visitor's last visit and 0 before.
BY_VISIT is 0.6 to the power of the visits since. BY_RANK is 1/√(1 + the likes since).
"""

# A profile's likes are chosen from this many of the latest.
_CONSIDERED = 5 * WINDOW
_COMPARED = 200  # How many of the latest likes, dislikes and views each go into `met_lately`.
_OUT_OF_FOCUS = 0.25


class Profile(NamedTuple):
    """The likes and dislikes that represent the visitor, as slots, newest first."""

    likes: Ints
    weights: Floats
    """The shape is (likes, 3), with a column for each of LAST_VISIT, BY_VISIT and BY_RANK."""
    dislikes: Ints
    like_count: int
    """The number of likes in the whole history."""
    visits: Ints
    """The feed's visit numbers of the visitor's latest visits with likes."""


class Directions(NamedTuple):
    """The unit vectors of a profile's items that have a vector: likes, and then dislikes."""

    units: Floats32
    likes: Ints
    weights: Floats
    """The likes' vectors, weighted by these, add up to the unit vector `taste`."""
    strengths: Floats
    taste: Floats | None


class Viewer:
    """The visitor whose history is `entries`.

    `hide_s` comes from `hiding_seconds`. The last `recent` likes of `entries` come from the request
    and are not stored. If `focused` is true, the likes before those weigh a quarter as much.
    """

    def __init__(
        self,
        model: Model,
        key: bytes | None,
        entries: Entries,
        now: float,
        oldest: float,
        hide_s: Floats,
        recent: int = 0,
        focused: bool = False,
    ) -> None:
        self.model, self.key, self.now, self._recent = model, key, now, recent
        self.items, self.visit, slots = model.items, model.totals.visits, model.slots
        self.standings = standings_of(entries, oldest, slots.scratch)
        self.profile = Profile(*profile_of(self.standings, recent * focused))
        self.met, lately = hidden_rows(entries, now, oldest, hide_s, slots.rows, slots.scratch)
        """The rows that stay out of the visitor's lists."""
        self.met_lately = self.met[lately]
        """The latest of those rows. Their near copies are held back too."""
        self.allows_repeats = False

    @property
    def log_gap(self) -> float | None:
        """The logarithm of the feed's visits since this visitor's last like, if there is one."""
        if not self.profile.like_count:
            return None
        if self._recent:  # Likes in `recent` have no time, so the feed's usual gap stands in.
            return self.model.habits.log_gap
        return math.log(max(self.visit - self.profile.visits.item(0), 1))

    @property
    def context(self) -> Floats32:
        """The blend's context: 1, the history's length, and the gap since its last like."""
        length, gap = math.log1p(self.profile.like_count) / 2 - 1.5, self.log_gap
        return np.array([1.0, length, 0.0 if gap is None else gap / 3 - 1], np.float32)

    @cached_property
    def directions(self) -> Directions:
        profile, items = self.profile, self.items
        slots = np.concatenate((profile.likes, profile.dislikes))
        rows = self.model.slots.rows[slots]
        units = np.zeros((len(slots), items.dimension or 0), np.float32)
        units[rows != NONE] = items.units(rows[rows != NONE])
        for i in np.flatnonzero(rows == NONE).tolist():
            traits = self.model.departed.get(self.id_of(slots.item(i)))
            if traits and traits.unit is not None and len(traits.unit) == items.dimension:
                units[i] = traits.unit
        known = np.asarray(units.any(axis=1))
        liked = known[: len(profile.likes)]
        units, weights = units[known], profile.weights[liked, BY_RANK]
        mean = np.einsum("i,ij->j", weights, units[: len(weights)])
        if (length := math.sqrt(np.einsum("i,i", mean, mean))) < 1e-9:
            return Directions(units, profile.likes[liked], 0 * weights, 0 * weights, None)
        strengths = weights * np.sqrt(1 + np.flatnonzero(liked))
        return Directions(units, profile.likes[liked], weights / length, strengths, mean / length)

    def id_of(self, slot: int) -> Id:
        return self.model.slots.ids[slot]


def hiding_seconds(hiding: Hiding, by_code: list[str], known: Mapping[str, float]) -> Floats:
    """Turn a request's `hide_s` into a table of how long an entry hides its item.

    The table is indexed by [is a dislike, action code]. `by_code` names the actions that
    histories hold, and `known` has every action that the request may name.
    """
    seconds = np.full((2, len(by_code)), math.inf)
    if isinstance(hiding, Mapping):
        for action, own in hiding.items():
            checks.near("action", action, known)
            if action in by_code:
                seconds[:, by_code.index(action)] = own
    else:
        seconds[0] = hiding
    seconds[:, UNDO] = 0
    return seconds


@brief_kernel
def profile_of(standings: Standings, focus: int) -> tuple[Ints, Floats, Ints, int, Ints]:
    """The fields of a `Profile`. If `focus` is not 0, all but so many latest likes weigh less.

    It keeps the `WINDOW` likes with the highest BY_RANK weights, so a strong like outlasts weak
    ones, and the latest `WINDOW` dislikes.
    """
    is_like, dislikes, disliked = np.zeros(len(standings), np.bool_), np.empty(WINDOW, np.int64), 0
    for i in range(len(standings) - 1, -1, -1):
        is_like[i] = standings[i].strength > 0
        if standings[i].strength < 0 and disliked < WINDOW:
            dislikes[disliked] = standings[i].slot
            disliked += 1
    likes = standings[is_like]
    count = min(len(likes), _CONSIDERED)
    weights, slots, visits_back = np.empty((count, 3)), np.empty(count, np.int64), 0
    visits, strongest = np.empty(count, np.int64), 0.0
    for rank in range(count):
        strongest = max(strongest, likes[len(likes) - 1 - rank].strength)
    for rank in range(count):
        at = len(likes) - 1 - rank
        strength = likes[at].strength / strongest * (_OUT_OF_FOCUS if 0 < focus <= rank else 1.0)
        slots[rank], weights[rank, LAST_VISIT] = likes[at].slot, strength * (visits_back == 0)
        weights[rank, BY_VISIT] = strength * 0.6**visits_back
        weights[rank, BY_RANK] = strength / math.sqrt(1 + rank)
        visits[visits_back] = likes[at].visit
        visits_back += starts_visit(likes, at) or rank + 1 == count
    # From here on, `is_like` is reused to mark the ranks that are kept.
    size = 0
    for rank in range(count):
        ahead = 0
        for other in range(count):
            ahead += weights[other, BY_RANK] > weights[rank, BY_RANK]
        is_like[rank] = ahead < WINDOW
    for rank in range(count):
        if is_like[rank] and size < WINDOW:
            slots[size] = slots[rank]
            for way in range(3):
                weights[size, way] = weights[rank, way]
            size += 1
    return (
        slots[:size],
        weights[:size],
        dislikes[:disliked],
        len(likes),
        visits[: min(visits_back, WINDOW)],
    )


@brief_kernel
def hidden_rows(
    entries: Entries, now: float, oldest: float, hide_s: Floats, rows: Ints, scratch: Ints
) -> tuple[Ints, Ints]:
    """The live rows that some entry hides, and the indexes of the latest among those rows.

    `hide_s` comes from `hiding_seconds`. A dislike hides nothing once the user has liked the item
    again.
    """
    hidden, lately = np.empty(len(entries), np.int64), np.empty(len(entries), np.int64)
    count, late, of_kind = 0, 0, np.zeros(3, np.int64)
    is_hidden, is_liked = 2, 1
    for i in range(len(entries) - 1, -1, -1):
        entry = entries[i]
        state, seconds = scratch[entry.slot], hide_s[np.int64(entry.strength < 0), entry.action]
        if state == is_hidden or entry.time < oldest or rows[entry.slot] == NONE:
            continue
        if seconds and now - entry.time < seconds and not (state and entry.strength < 0):
            hidden[count], lately[late], scratch[entry.slot] = rows[entry.slot], count, is_hidden
            of_kind[kind_of(entry.strength)] += 1
            count, late = count + 1, late + (of_kind[kind_of(entry.strength)] <= _COMPARED)
        elif entry.strength > 0:
            scratch[entry.slot] = is_liked
    for entry in entries:
        scratch[entry.slot] = 0
    return hidden[:count], lately[:late]
