"""What the advisers and their blend make of one user: candidates, scores and reasons."""

import hashlib
import math
from typing import Any

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.kernels.jit import kernel
from online_submod.personal.advisers import ADVISERS, Age
from online_submod.personal.blend import Blend
from online_submod.personal.candidates import NEVER
from online_submod.personal.counts import kept_share
from online_submod.personal.viewer import Viewer

PRIOR = np.concatenate([kind.prior for kind in ADVISERS.values()])
_STARTS = np.cumsum([0, *(len(kind.prior) for kind in ADVISERS.values())])[:-1]
RANKINGS = {
    name: start + column
    for kind, start in zip(ADVISERS.values(), _STARTS.tolist(), strict=True)
    for column, name in enumerate(kind.rankings)
}
"""The advisers that the blend is compared with, and the feature that each ranks by."""

# In a closed loop, counts of likes mostly tell what was shown, and the click rate tells more.
_TRUST = {"trending": (0.25,), "quality": (1.0, 2.0)}
_CLOSED_LOOP_SCALES = np.concatenate(
    [np.resize(_TRUST.get(name, (1.0,)), len(kind.prior)) for name, kind in ADVISERS.items()]
)

_OPTIMISM = 1.5  # In standard deviations of the click rate.
_PROVEN = 20  # With this many clicks an item is known, and the advisers speak for it.
_NOVELTY = 4.0
# Feedback without `seen` must find the trial that its list had, after other visits have been
# counted. So bounds move in steps, each item goes to a share of the users, and coins last a while.
_STEP, _PANELS, _COIN_VISITS = 0.5, 4, 256
_OPEN_LOOP_TRIALS = 0.1  # The share of lists with a trial, where likes come unprompted too.
_PLACES_PER_TRIAL = 10


class Advice:
    """`scores` are log odds, up to a constant, that the user's next like is each of `rows`.

    People can like only what they are shown. So one place in ten may go to a `trial`: the item
    outside the list that could still turn out to be clicked most. Newer items come first.
    """

    def __init__(
        self, viewer: Viewer, blend: Blend, eligible: Mask, k: int, also: Ints | None = None
    ) -> None:
        self._viewer, self.context = viewer, viewer.context
        self._advisers = [kind(viewer, eligible) for kind in ADVISERS.values()]
        named = [adviser.candidates(k) for adviser in self._advisers]
        hopeful = self._hopeful(eligible, k)
        rows = np.concatenate([*named, hopeful, *([] if also is None else [also])])
        rows = viewer.items.by_arrival(rows)[::-1]  # Ties go to the newer.
        self.rows = rows = np.concatenate((rows[:1], rows[1:][rows[1:] != rows[:-1]]))
        self.features = np.concatenate([each.features(rows) for each in self._advisers], axis=1)
        if viewer.totals.is_closed_loop:
            self.features *= _CLOSED_LOOP_SCALES
        self._weights = blend.weights_for(self.context)
        self.scores: Floats = np.einsum("ij,j->i", self.features, self._weights)
        self.trial = self._lift(hopeful, k)

    def leaders(self, count: int) -> Ints:
        """Positions in `rows`, best first."""
        return np.argsort(-self.scores, kind="stable")[:count]

    def reason(self, row: int) -> dict[str, Any]:
        """The adviser that did most to lift the item, and the user's own item behind that."""
        if row == self.trial:
            return {"adviser": "trial", "reason": "on trial: too few have been shown it"}
        if row not in self.rows:
            return {}
        excess = self.features[self.rows == row][0] - self.features.mean(axis=0)
        lifts = excess * self._weights
        # Under a negative weight, an item is lifted by what it lacks. That is no reason to give.
        speaks = np.add.reduceat(excess, _STARTS) > 0
        speaks[list(ADVISERS).index("age")] = True  # Being old is a reason too.
        best = int(np.where(speaks, np.add.reduceat(lifts, _STARTS), -np.inf).argmax())
        name, place = list(ADVISERS)[best], self._advisers[best].because(row)
        if name == "age" and not self._gains_by_youth(row, lifts, _STARTS[best]):
            return {"adviser": name, "reason": "a lasting favourite"}
        if place is None:
            return {"adviser": name, "reason": _PLAIN.get(name, _PLAIN["trending"])}
        because = self._viewer.counts.ids[place]
        return {"adviser": name, "because": because, "reason": _BECAUSE[name].format(because)}

    def _gains_by_youth(self, row: int, lifts: Floats, start: int) -> bool:
        """Every feature of age is higher for a newer item, but a learnt weight can be negative."""
        column = start + lifts[start : start + len(Age.prior)].argmax()
        values = self.features[:, column]
        return bool(values[self.rows == row][0] >= values.mean())

    def _hopeful(self, eligible: Mask, k: int) -> Ints:
        """The k + 1 rows with the highest bounds on their click rates, if this list has a trial."""
        viewer, counts = self._viewer, self._viewer.counts
        is_closed = viewer.totals.is_closed_loop
        share = min(k / _PLACES_PER_TRIAL, 1) * (1 if is_closed else _OPEN_LOOP_TRIALS)
        turn = viewer.visit // (_COIN_VISITS if viewer.key else 1)
        coin = int.from_bytes(hashlib.blake2b((viewer.key or b"") + turn.to_bytes(8)).digest()[:4])
        if coin / 2**32 >= share or not viewer.totals.views:
            return np.zeros(0, np.int64)
        held = counts.clicks, counts.views, counts.touched, counts.first_liked
        terms = viewer.visit, viewer.totals.click_rate, is_closed
        rows, bounds = panel(
            eligible,
            viewer.items.arrivals,
            viewer.next_arrival,
            coin,
            counts.places,
            held,
            terms,
            k + 1,
        )
        return self._advisers[0].highest(bounds, rows, k + 1) if len(rows) else rows

    def _lift(self, hopeful: Ints, k: int) -> int | None:
        if not len(hopeful) or len(self.rows) <= k:
            return None
        leaders = self.leaders(k)
        listed = set(self.rows[leaders].tolist())
        trial: int | None = next((row for row in hopeful.tolist() if row not in listed), None)
        if trial is not None:
            self.scores[self.rows == trial] = self.scores[leaders[k // 2]] + 1e-6
        return trial


_PLAIN = {"trending": "liked by many lately", "age": "new", "quality": "well received"}
_BECAUSE = {"neighbours": "readers of {} also read this", "content": "similar to {}"}


@kernel
def _novelty(later: int) -> float:
    return 1 + _NOVELTY / math.sqrt(max(later, 1))


@kernel
def panel(
    eligible: Mask,
    arrivals: Ints,
    next_arrival: int,
    coin: int,
    places: Ints,
    held: tuple[Floats, Floats, Ints, Ints],
    terms: tuple[int, float, bool],
    count: int,
) -> tuple[Ints, Floats]:
    """Rows that may go on trial under this coin, among them the best `count`, and their bounds.

    A bound is on the item's click rate over the usual, with a factor that favours the new. Where
    likes also come unprompted, an item that has had one needs no trial.
    """
    (clicks, views, touched, first_liked), (visit, rate, is_closed) = held, terms
    rows, bounds, size = np.empty(len(eligible), np.int64), np.empty(len(eligible)), 0
    unnamed, oldest, bar = 0, next_arrival, 0.0
    for row in range(len(eligible) - 1, -1, -1):
        arrival, place = arrivals[np.uintp(row)], places[np.uintp(row)]
        if (arrival + coin) % _PANELS or (place == NEVER and unnamed >= count and arrival < oldest):
            continue
        lift = 1 + _OPTIMISM
        if place != NEVER:
            if not (is_closed or first_liked[place] == NEVER):
                continue
            kept = kept_share(visit, touched[place])
            likely = clicks[place] * kept + 1
            expected = np.floor(views[place] * kept * rate / _STEP) * _STEP + 1
            lift = (likely + _OPTIMISM * math.sqrt(likely)) / expected if likely < _PROVEN else 0.0
        bound = lift * _novelty(next_arrival - arrival)
        if lift > 1 and bound >= bar and eligible[row]:
            rows[size], bounds[size] = row, bound
            size += 1
            # Items that nobody has named differ only in age, so the first `count` set a bar.
            if place == NEVER and unnamed < count:
                unnamed, oldest = unnamed + 1, min(oldest, arrival)
                if unnamed == count:
                    bar = (1 + _OPTIMISM) * _novelty(next_arrival - oldest)
    return rows[:size][::-1].copy(), bounds[:size][::-1].copy()
