"""The candidates for one visitor: proposed by the advisers, ranked by the blend, explained."""

from typing import Any

import numpy as np

from online_submod.kernels.arrays import Floats, Floats32, Ints, Mask
from online_submod.kernels.jit import brief_kernel
from online_submod.personal.advisers import ADVISERS, COLUMNS, FEATURES
from online_submod.personal.advisers.base import NO_ROWS
from online_submod.personal.blend.blend import Blend
from online_submod.personal.closed_loop import correct_for_exposure
from online_submod.personal.trials import hopeful_rows
from online_submod.personal.viewer import Viewer

_LEEWAY = 2.5  # See `interleaved`.
# A reason from the visitor's own history is more informative than popularity, so `reason`
# multiplies the credit of such advisers by this.
_OWN_REASON_BONUS = 4.0
# The advisers that read the visitor's own history, and the weight of each one's affinity.
_TASTE_WEIGHTS = {"neighbours": 1.0, "labels": 0.5, "content": 1.0}


class Advice:
    """`rows` are the candidates, best first, and `scores` their log odds of being liked.

    A trial, and the items that fill the `taste_quota` of the first `k` ranks, are moved ahead of
    their own scores. The scores do not move with them, so `scores` always falls. `also` are rows
    that must be candidates whether or not an adviser proposes them.
    """

    def __init__(
        self,
        viewer: Viewer,
        blend: Blend,
        eligible: Mask,
        k: int,
        taste_quota: int = 0,
        also: Ints = NO_ROWS,
    ) -> None:
        self._viewer, self._blend, self._k, self.context = viewer, blend, k, viewer.context
        self._taste_quota = taste_quota
        # The rows that each `widen` added, and the highest score that they may have.
        self._latecomers: list[tuple[Ints, float]] = []
        self._advisers = {
            name: kind(viewer, eligible)
            for name, kind in ADVISERS.items()
            if kind.has_advice(viewer)
        }
        self._hopeful = hopeful_rows(viewer, eligible, k) if taste_quota < k else NO_ROWS
        self._rank(self._candidates(eligible, self._hopeful, also))

    def widen(self, allowed: Mask) -> bool:
        """Ask the advisers for candidates among the `allowed` rows. Return whether any is new.

        The blend is never tuned on rows so far down, so its scores for them are unreliable. They
        are lowered to stay behind the first 2k candidates.
        """
        candidates = self._candidates(allowed, self.rows)
        if not len(added := np.setdiff1d(candidates, self.rows)):
            return False
        self._latecomers.append((added, self.scores[: 2 * self._k].item(-1)))
        self._rank(candidates)
        return True

    @property
    def to_taste(self) -> Ints:
        """The candidates that match the visitor's own history, if there is a quota for them."""
        return self.candidates[self._affinity > 0] if self._taste_quota else NO_ROWS

    def reason(self, row: int) -> dict[str, Any]:
        """Name the adviser that raised the row's score most, and the liked item behind that."""
        if row == self._trial:
            return {"adviser": "trial", "reason": "on trial: too few have been shown it"}
        if not len(found := np.flatnonzero(self.candidates == row)):
            return {}
        excess = self.features[found[0]] - self.features.mean(axis=0)
        lifts = excess * self._blend.weights_for(self.context)
        if row in self._for_taste:
            credit = {name: part[found[0]] for name, part in self._affinities.items()}
        else:
            # A negative weight raises an item for what it lacks, which is no reason to give.
            above_mean = [name for name in self._advisers if excess[COLUMNS[name]].sum() > 0]
            credit = {name: lifts[COLUMNS[name]].sum() for name in (*above_mean, "age")}
            for name in credit.keys() & _TASTE_WEIGHTS.keys():
                credit[name] = _OWN_REASON_BONUS * credit[name]
        for name in sorted(credit, key=credit.__getitem__, reverse=True):
            adviser = self._advisers[name]
            # The item is favoured for being old, so the adviser's own reason, "new", would be
            # false.
            if name == "age" and excess[COLUMNS[name]][lifts[COLUMNS[name]].argmax()] < 0:
                return {"adviser": name, "reason": "a lasting favourite"}
            if "{}" not in adviser.reason:
                return {"adviser": name, "reason": adviser.reason}
            if (slot := adviser.because(row)) is not None:
                because = self._viewer.id_of(slot)
                return {
                    "adviser": name,
                    "because": because,
                    "reason": adviser.reason.format(because),
                }
        return {}

    def _candidates(self, eligible: Mask, *others: Ints) -> Ints:
        named = [adviser.candidates(eligible, self._k) for adviser in self._advisers.values()]
        model = self._viewer.model
        return distinct(np.concatenate((*named, *others)), model.items.arrivals, model.row_scratch)

    def _rank(self, candidates: Ints) -> None:
        self.candidates = candidates
        """Newest first, so that newer items win ties. `features` and `own_scores` match it."""
        self.features = np.zeros((len(candidates), len(FEATURES)), np.float32)
        for name, adviser in self._advisers.items():
            adviser.describe(candidates, self.features[:, COLUMNS[name]])
        correct_for_exposure(self.features, self._viewer)
        self.own_scores = self._blend.scores(self.features, self.context)
        for rows, ceiling in self._latecomers:
            late = np.isin(candidates, rows)
            self.own_scores[late] -= max(self.own_scores[late].max() - ceiling, 0)
        self.order = (-self.own_scores).argsort(kind="stable")
        """Indexes into `candidates`, best first."""
        # Equal scores would leave the order to the greedy loop, which prefers the older item.
        self.scores: Floats = self.own_scores[self.order] - 1e-9 * np.arange(len(candidates))
        self._trial, self._for_taste = self._insert_trial(), NO_ROWS
        if self._taste_quota:
            self._fill_taste_quota()
        self.rows: Ints = candidates[self.order]

    def _insert_trial(self) -> int | None:
        """Move the best trial item outside the top k to the middle of the list, and return it."""
        if not len(self._hopeful) or len(self.order) <= self._k:
            return None
        ranked: list[int] = self.candidates[self.order].tolist()
        listed = ranked[: self._k]
        trial: int | None = next((row for row in self._hopeful.tolist() if row not in listed), None)
        if trial is not None:
            middle, rank = self._k // 2, ranked.index(trial)
            self.order[middle], self.order[middle + 1 : rank + 1] = (
                self.order[rank],
                self.order[middle:rank].copy(),
            )
        return trial

    def _fill_taste_quota(self) -> None:
        """Sum the advisers' affinities, each scaled to its largest, and interleave by that sum."""
        self._affinities: dict[str, Floats32] = {}
        self._affinity = np.zeros(len(self.candidates), np.float32)
        for name, adviser in self._advisers.items():
            part = adviser.affinity(self.features[:, COLUMNS[name]])
            if part is not None and (most := np.abs(part).max()) > 0:
                self._affinities[name] = part = part * (_TASTE_WEIGHTS.get(name, 1.0) / most)
                self._affinity += part
        closest = (-self._affinity).argsort(kind="stable")[: np.count_nonzero(self._affinity > 0)]
        self.order, moved = interleaved(self.order, closest, self._taste_quota, self._k)
        self._for_taste = self.candidates[moved]


@brief_kernel
def distinct(rows: Ints, arrivals: Ints, scratch: Ints) -> Ints:
    """Each of the rows once, the latest arrival first."""
    found, count = np.empty(len(rows), np.int64), 0
    for row in rows:
        found[count] = row
        count += not scratch[row]
        scratch[row] = 1
    for row in rows:
        scratch[row] = 0
    return found[np.argsort(-arrivals[found[:count]])]


@brief_kernel
def interleaved(order: Ints, closest: Ints, quota: int, k: int) -> tuple[Ints, Ints]:
    """Reorder so that each k ranks hold at least `quota` of `closest`, evenly spread.

    `order` is the blend's order and `closest` the order by affinity, both as indexes of candidates.
    Returns the new order, and the indexes that were placed to meet the quota.

    With a quota of k, `closest` is taken in its own order. With a smaller one, its first k +
    _LEEWAY · (k − quota) are taken in the blend's order, so a small quota costs little relevance.
    """
    is_close, is_taken = np.zeros(len(order), np.bool_), np.zeros(len(order), np.bool_)
    queue, size = closest.copy(), 0
    for index in closest[: k + int(_LEEWAY * (k - quota))]:
        is_close[index] = True
    for index in order[: len(order) * (quota < k)]:
        if is_close[index]:
            queue[size] = index
            size += 1
    merged, is_moved = np.empty(len(order), np.int64), np.zeros(len(order), np.bool_)
    next_own = next_close = given = 0
    for rank in range(len(order)):
        while next_close < len(queue) and is_taken[queue[next_close]]:
            next_close += 1
        while is_taken[order[next_own]]:
            next_own += 1
        is_due = given < (rank + 1) * quota // k and next_close < len(queue)
        index = merged[rank] = queue[next_close] if is_due else order[next_own]
        is_taken[index], is_moved[index] = True, is_due
        given += is_due or is_close[index]
    return merged, np.flatnonzero(is_moved)
