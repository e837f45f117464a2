"""Studying a visit: rank the candidates that it would have got, and compare with its likes.

A study tunes the blend, measures the hit rates, and estimates whether users like only what they are
shown. It costs as much as a select, so a feed studies fewer of its visits as it matures.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.kernels.jit import brief_kernel
from online_submod.personal.advice import Advice
from online_submod.personal.advisers import RANKINGS
from online_submod.personal.blend.blend import Blend
from online_submod.personal.blend.lesson import lesson_of
from online_submod.personal.feedback import Deeds
from online_submod.personal.history.entries import UNDO, Entries
from online_submod.personal.history.standings import UNSEEN
from online_submod.personal.hit_rates import BLEND, JUDGED, hits_of
from online_submod.personal.model.model import Model
from online_submod.personal.model.slots import NONE
from online_submod.personal.model.step import TALLY, Step
from online_submod.personal.model.totals import MAX_DEPTH
from online_submod.personal.viewer import Viewer
from online_submod.store.table import Id

# One visit in every `stride` is studied. The stride rises by one after each _LESSONS_PER_STEP
# lessons or, in a feed where few visits give a lesson, after each _VISITS_PER_STEP visits.
_LESSONS_PER_STEP, _VISITS_PER_STEP, _LONGEST_STRIDE = 4000, 40_000, 16
# Fibonacci hashing, so that the sample does not lock onto a periodic pattern of visits.
_GOLDEN = 0x9E3779B9
# A view is inferred only for a rank whose chance of being shown is above this.
_LEAST_EXPOSURE = 0.2
# Earlier likes are candidates in a study once this share of visits repeats a like.
_REPEATING = 0.01
_RANKED_COLUMNS = np.array(list(RANKINGS.values()))


def is_due(model: Model, blend: Blend, says_what_was_shown: bool, stride: int | None) -> bool:
    """Whether to study the next visit. This depends on its number, so a replay chooses alike."""
    if stride is None:
        maturity = max(blend.lessons // _LESSONS_PER_STEP, model.totals.visits // _VISITS_PER_STEP)
        stride = min(1 + maturity, _LONGEST_STRIDE)
        if model.habits.is_closed_loop and not says_what_was_shown:
            stride = 1  # Only a study can tell which items were shown, and so end their trials.
    return model.totals.visits * _GOLDEN % 2**32 * stride < 2**32


def strengths_of(deeds: Sequence[Deeds]) -> dict[Id, float]:
    """Each item's strongest like in a visit, or its dislike, which overrides any like."""
    found: dict[Id, float] = {}
    for _, ids, strengths in deeds:
        for id, strength in zip(ids, strengths, strict=True) if any(strengths) else ():
            found[id] = strength if strength < 0 else max(strength, found.get(id, 0.0))
    return found


class Study:
    """One visit, examined before it enters the user's history `old`.

    `strengths` holds the visit's likes and dislikes, and `shown` the items that it reports as
    shown.
    """

    def __init__(
        self, viewer: Viewer, strengths: Mapping[Id, float], shown: Collection[Id], old: Entries
    ) -> None:
        self._viewer, self._model, self._items = viewer, viewer.model, viewer.items
        row_of, own = viewer.items.row_of, viewer.standings
        self._wanted = {row_of[id]: x for id, x in strengths.items() if id in row_of}
        self._has_judged = bool(strengths)
        own_rows = viewer.model.slots.rows[own["slot"]]
        self._liked_before = own_rows[(own["strength"] > 0) & (own_rows != NONE)]
        # A change of mind teaches nothing, or one account could tune the blend by toggling.
        judged = viewer.model.slots.rows[
            old["slot"][(old["strength"] < 0) | (old["action"] == UNDO)]
        ]
        for row in self._wanted.keys() & judged.tolist():
            del self._wanted[row]
        self._repeats = {
            r for r in self._wanted.keys() & self._liked_before.tolist() if self._wanted[r] > 0
        }
        self._first_likes = [r for r, x in self._wanted.items() if x > 0 and r not in self._repeats]
        self._seen = self._items.rows_of(shown).tolist() if shown else self._seen_before(own_rows)
        """The rows that the visit was shown, or None if no event has reported them."""
        self.prompted: set[Id] = set()
        """If views are not reported: the liked items that the feed infers it has shown."""
        self.views = Step([])
        """If views are not reported: a step that adds the inferred views to the counts."""

    def teach(self, blend: Blend) -> None:
        """Update the feed's habits and hit rates, and give the blend a lesson if there is one."""
        viewer, habits, totals = self._viewer, self._model.habits, self._model.totals
        if self._first_likes or self._repeats:
            habits.count_return(bool(self._repeats), viewer.log_gap)
        elif self._seen is not None:
            habits.judge(dict.fromkeys((BLEND, *RANKINGS), False))
            return
        # An item that arrived since the feed's last visit may have been added only because this
        # visit likes it. Counting it would teach the blend that the newest item is always liked.
        horizon = totals.next_arrival if totals.visits else self._model.catalog.next_arrival
        eligible = self._eligible(horizon)
        if not eligible.any():
            return
        is_closed = habits.is_closed_loop
        # The chance that each rank was shown. Its sum estimates the length of the list.
        by_rank = habits.exposure if is_closed and self._seen is None else np.ones(JUDGED)
        disliked = [row for row, strength in self._wanted.items() if strength < 0]
        also = np.array(
            [row for row in (*(self._seen or ()), *disliked) if eligible[row]], np.int64
        )
        advice = Advice(viewer, blend, eligible, max(round(by_rank.sum()), 1), also=also)
        rows = advice.candidates
        wanted = self._values_of(rows, self._wanted)
        is_first_like = self._is_among(rows, self._first_likes)
        is_new = np.ones(len(rows), np.bool_)
        if viewer.allows_repeats:
            is_new = ~self._is_among(rows, self._liked_before)
        order = advice.order[is_new[advice.order]]
        hits = hits_of(advice.features, _RANKED_COLUMNS, is_first_like, is_new).tolist()
        habits.judge(
            {BLEND: bool(is_first_like[order[:JUDGED]].any())}
            | dict(zip(RANKINGS, hits, strict=True))
        )

        if self._seen is not None:
            was_shown = self._is_among(rows, self._seen)
            prompted = int(np.count_nonzero(is_first_like & was_shown))
        else:
            # Without reported views, a like near the top of the feed's order counts as shown.
            exposure = np.zeros(len(rows))
            exposure[order[: len(by_rank)]] = by_rank[: len(order)]
            was_shown = exposure > 0.5
            if prompted := len(ranks := np.flatnonzero(is_first_like[order[:MAX_DEPTH]])):
                habits.count_ranks(ranks)
            # A visit with no first like, only repeats or dislikes, infers no views. Otherwise
            # sending it again and again would pile them up.
            if self._first_likes or not self._has_judged:
                self._infer_views(rows, exposure, is_first_like, is_closed)
        if offers := sum(bool(eligible[row]) for row in self._first_likes):
            habits.count_prompted(prompted / offers)

        # In a closed loop, a candidate that was not shown was not rejected, so it is left out.
        offered = was_shown | ~is_new | (wanted < 0) if is_closed else slice(None)
        if (wanted[offered] > 0).any() and len(wanted[offered]) > 1:
            features, scores = advice.features[offered], advice.own_scores[offered]
            blend.learn(lesson_of(features, scores, wanted[offered], advice.context, blend.lessons))

    def _seen_before(self, own_rows: Ints) -> list[int] | None:
        """The rows of the earlier lists that showed what this visit likes or dislikes, if any.

        A click may be reported after the event that said what was shown. `own_rows` holds the row
        of each of the visitor's standings.
        """
        seen_at = self._viewer.standings["seen"]
        was_seen = (seen_at != UNSEEN) & (own_rows != NONE)
        visit_of = dict(zip(own_rows[was_seen].tolist(), seen_at[was_seen].tolist(), strict=True))
        visits = {visit_of[row] for row in self._wanted if row in visit_of}
        return [row for row, visit in visit_of.items() if visit in visits] if visits else None

    def _eligible(self, horizon: int) -> Mask:
        """The rows that the visit could have been offered, among arrivals before `horizon`."""
        items, viewer = self._items, self._viewer
        eligible = items.live[: items.rows].copy()
        eligible[viewer.met] = False
        eligible[[*self._wanted.keys() - self._repeats]] = True
        viewer.allows_repeats = self._model.habits.repeat_share > _REPEATING
        eligible[self._liked_before] = viewer.allows_repeats
        if horizon < self._model.catalog.next_arrival:
            eligible[items.arrivals[: items.rows] >= horizon] = False
        eligible[[*{*(self._seen or ())} - {*self._liked_before.tolist()}]] = True
        return eligible

    def _values_of(self, rows: Ints, values: Mapping[int, float]) -> Floats:
        """An array with the value of each of the rows, or 0 where `values` has none."""
        given = np.fromiter(values, np.int64), np.fromiter(values.values(), np.float64)
        return looked_up(rows, *given, self._model.row_scratch)

    def _is_among(self, rows: Ints, members: Iterable[int]) -> Mask:
        """Like `np.isin`, which is slower for arrays this small."""
        return self._values_of(rows, dict.fromkeys(members, 1.0)) > 0

    def _infer_views(self, rows: Ints, exposure: Floats, is_liked: Mask, is_closed: bool) -> None:
        """Count a fractional view of each row that was probably shown, and note its likes."""
        counted = (exposure > _LEAST_EXPOSURE) | (is_liked & is_closed)
        self.prompted = set(self._items.ids_of(rows[counted & is_liked].tolist()))
        tallies = np.zeros(np.count_nonzero(counted), TALLY)
        tallies["visit"], tallies["item"] = self._viewer.visit, np.arange(len(tallies))
        tallies["views"] = exposure[counted]
        self.views = Step(self._items.ids_of(rows[counted].tolist()), tallies=tallies)


@brief_kernel
def looked_up(rows: Ints, keys: Ints, values: Floats, scratch: Ints) -> Floats:
    """For each row, the value of the equal key, or 0. `scratch` is `Model.row_scratch`."""
    found = np.zeros(len(rows))
    for i, key in enumerate(keys):
        scratch[key] = i + 1
    for i, row in enumerate(rows):
        found[i] = values[scratch[row] - 1] if scratch[row] else 0.0
    for key in keys:
        scratch[key] = 0
    return found
