"""Studying a visit: the feed works out the list that it would have got, and compares.

That tunes the blend, measures the hit rates, and tells whether users like only what they are
shown. It costs as much as a select, so a feed studies fewer of its visits as it matures.
"""

from collections.abc import Collection, Mapping

import numpy as np

from online_submod.kernels.arrays import Floats, Floats32, Ints, Mask
from online_submod.kernels.jit import brief_kernel
from online_submod.personal.advice import Advice
from online_submod.personal.advisers import RANKINGS
from online_submod.personal.blend.blend import Blend
from online_submod.personal.blend.lesson import lesson_of
from online_submod.personal.history.entries import UNDO, Entries
from online_submod.personal.history.standings import UNSEEN
from online_submod.personal.model.model import Model
from online_submod.personal.model.slots import NONE
from online_submod.personal.model.step import TALLY, Step
from online_submod.personal.model.totals import MAX_DEPTH
from online_submod.personal.viewer import Viewer
from online_submod.store.table import Id

BLEND = "blend"
"""Its name among the hit rates."""
JUDGED = 10
"""The length of the lists whose hit rates are kept."""

# One visit in so many is studied. That rises by one with each step of lessons, or of visits where
# few of them give a lesson.
_LESSONS_PER_STEP, _VISITS_PER_STEP, _LONGEST_STRIDE = 4000, 40_000, 16
_GOLDEN = 0x9E3779B9  # Multiples of this fall evenly on every regular pattern of visits.
_LEAST_EXPOSURE = 0.2
_REPEATING = 0.01
_RANKED_COLUMNS = np.array(list(RANKINGS.values()))


def is_due(model: Model, blend: Blend, says_what_was_shown: bool, stride: int | None) -> bool:
    """Whether to study the next visit. It goes by its number, so a replay chooses the same."""
    if stride is None:
        maturity = max(blend.lessons // _LESSONS_PER_STEP, model.totals.visits // _VISITS_PER_STEP)
        stride = min(1 + maturity, _LONGEST_STRIDE)
        if model.habits.is_closed_loop and not says_what_was_shown:
            stride = 1  # Only a study can tell which items were shown, and so end their trials.
    return model.totals.visits * _GOLDEN % 2**32 * stride < 2**32


class Study:
    """A visit, before it enters the user's history.

    `strengths` holds its likes and dislikes, and `shown` what it says that it was shown.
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
        seen = viewer.items.rows_of(shown).tolist()
        if not shown:  # A click may come after the event that said what was shown.
            was_seen = (own["seen"] != UNSEEN) & (own_rows != NONE)
            visit_of = dict(
                zip(own_rows[was_seen].tolist(), own["seen"][was_seen].tolist(), strict=True)
            )
            visits = {visit_of[row] for row in self._wanted if row in visit_of}
            seen = [row for row, visit in visit_of.items() if visit in visits] if visits else []
        self._seen = seen if shown or seen else None
        self.prompted: set[Id] = set()
        """Where it is not said what was shown: the likes that the feed is thought to have shown."""
        self.views = Step([])
        """And the views that the feed thinks it has given."""

    def teach(self, blend: Blend) -> None:
        viewer, habits, totals = self._viewer, self._model.habits, self._model.totals
        if self._first_likes or self._repeats:
            habits.count_return(bool(self._repeats), viewer.log_gap)
        elif self._seen is not None:
            habits.judge(dict.fromkeys((BLEND, *RANKINGS), False))
            return
        # An item that came after the last visit may have been added because this one likes it.
        horizon = totals.next_arrival if totals.visits else self._model.catalog.next_arrival
        eligible = self._eligible(horizon)
        if not eligible.any():
            return
        is_closed, is_told = habits.is_closed_loop, self._seen is not None
        by_rank = habits.exposure if is_closed and not is_told else np.ones(JUDGED)
        disliked = [row for row, strength in self._wanted.items() if strength < 0]
        also = np.array(
            [row for row in (*(self._seen or ()), *disliked) if eligible[row]], np.int64
        )
        advice = Advice(viewer, blend, eligible, max(round(by_rank.sum()), 1), also=also)
        wanted = self._spread(advice.candidates, self._wanted)
        is_first_like = self._spread(advice.candidates, dict.fromkeys(self._first_likes, 1.0)) > 0
        is_new = np.ones(len(wanted), np.bool_)
        if viewer.allows_repeats:
            is_new = self._spread(advice.candidates, dict.fromkeys(self._liked_before, 1.0)) == 0
        order = advice.order[is_new[advice.order]]
        hits = hits_of(advice.features, _RANKED_COLUMNS, is_first_like, is_new).tolist()
        habits.judge(
            {BLEND: bool(is_first_like[order[:JUDGED]].any())}
            | dict(zip(RANKINGS, hits, strict=True))
        )

        if self._seen is not None:
            exposure = self._spread(advice.candidates, dict.fromkeys(self._seen, 1.0))
            prompted = int(np.count_nonzero(is_first_like & (exposure > 0)))
        else:  # A like that is high in the feed's own order is taken to be its doing.
            exposure = np.zeros(len(wanted))
            exposure[order[: len(by_rank)]] = by_rank[: len(order)]
            if prompted := len(ranks := np.flatnonzero(is_first_like[order[:MAX_DEPTH]])):
                habits.count_ranks(ranks)
            if self._first_likes or not self._has_judged:  # Or repeats would pile up views.
                self._infer_views(advice.candidates, exposure, is_first_like, is_closed)
        if offers := sum(bool(eligible[row]) for row in self._first_likes):
            habits.count_prompted(prompted / offers)
        # Where people choose among what they are shown, the rest were not turned down.
        offered = (exposure > 0.5) | ~is_new | (wanted < 0) if is_closed else slice(None)
        if (wanted[offered] > 0).any() and len(wanted[offered]) > 1:
            features, scores = advice.features[offered], advice.own_scores[offered]
            blend.learn(lesson_of(features, scores, wanted[offered], advice.context, blend.lessons))

    def _eligible(self, horizon: int) -> Mask:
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

    def _spread(self, rows: Ints, values: Mapping[int, float]) -> Floats:
        """The value of each of the rows, or 0."""
        given = np.fromiter(values, np.int64), np.fromiter(values.values(), np.float64)
        return looked_up(rows, *given, self._model.row_scratch)

    def _infer_views(self, rows: Ints, exposure: Floats, is_liked: Mask, is_closed: bool) -> None:
        counted = (exposure > _LEAST_EXPOSURE) | (is_liked & is_closed)
        self.prompted = set(self._items.ids_of(rows[counted & is_liked].tolist()))
        tallies = np.zeros(np.count_nonzero(counted), TALLY)
        tallies["visit"], tallies["item"] = self._viewer.visit, np.arange(len(tallies))
        tallies["views"] = exposure[counted]
        self.views = Step(self._items.ids_of(rows[counted].tolist()), tallies=tallies)


@brief_kernel
def looked_up(rows: Ints, keys: Ints, values: Floats, scratch: Ints) -> Floats:
    found = np.zeros(len(rows))
    for i, key in enumerate(keys):
        scratch[key] = i + 1
    for i, row in enumerate(rows):
        found[i] = values[scratch[row] - 1] if scratch[row] else 0.0
    for key in keys:
        scratch[key] = 0
    return found


@brief_kernel
def hits_of(features: Floats32, columns: Ints, is_liked: Mask, counts: Mask) -> Mask:
    """For each column, whether its top ten among the rows that count would have held a like."""
    hits = np.zeros(len(columns), np.bool_)
    for each, column in enumerate(columns):
        best, level = -1, np.float32(0)
        for i in range(len(features)):
            if is_liked[i] and features[i, column] > level:
                best, level = i, features[i, column]
        ahead = 0
        for i in range(len(features) if best >= 0 else 0):
            is_tied = features[i, column] == level and i < best
            ahead += counts[i] and (features[i, column] > level or is_tied)
        hits[each] = best >= 0 and ahead < JUDGED
    return hits
