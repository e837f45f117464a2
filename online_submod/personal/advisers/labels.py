"""Labels: items with the same topics and groups as the visitor's likes.

A rare label says more than a common one, so each is weighted by its inverse document frequency,
log(items / items that have it). Labels need no feedback, so this adviser can also recommend an item
that nobody has seen.
"""

import math

import numpy as np

from online_submod.kernels.arrays import Floats, Floats32, Ints, Mask
from online_submod.kernels.jit import brief_kernel, inner_kernel
from online_submod.personal.advisers.base import NO_ROWS, Adviser
from online_submod.personal.model.slots import NONE
from online_submod.personal.viewer import BY_RANK, BY_VISIT, Viewer
from online_submod.store.sparse import Packed

_LAST, _RECENT, _ALL, _DISLIKED, _RAREST = range(5)
_LEADING_LABELS = 6


class Labels(Adviser):
    """The first four features are cosines between an item's labels and a taste of the visitor.

    The four tastes are label vectors: that of the last like, of the recent visits' likes, of all
    likes, and of the dislikes. "rarest" is the largest weight among the labels that the item shares
    with the likes.
    """

    features = {"last": 0.1, "recent": 0.1, "all": 0.3, "disliked": -0.5, "rarest": 0.2}  # noqa: RUF012
    rankings = ("all",)
    reason = "has labels in common with {}"

    def __init__(self, viewer: Viewer, eligible: Mask) -> None:
        super().__init__(viewer, eligible)
        profile, index = viewer.profile, self.model.labels
        self._own = self._labels_of(np.concatenate((profile.likes, profile.dislikes)))
        self._weighing = index.log_sizes, math.log(len(self.items))
        self._codes, self._tastes = tastes_of(
            self._own, profile.weights, self._weighing, index.scratch
        )

    @classmethod
    def has_advice(cls, viewer: Viewer) -> bool:
        has_items = viewer.profile.like_count or len(viewer.profile.dislikes)
        return bool(has_items) and not viewer.model.labels.is_empty

    def candidates(self, eligible: Mask, k: int) -> Ints:
        """The most liked items under the labels that weigh most in the visitor's tastes."""
        marks = self._tastes[:, _RECENT] + self._tastes[:, _ALL]
        best = (-marks).argsort(kind="stable")[:_LEADING_LABELS]
        codes, index = self._codes[best[marks[best] > 0]].tolist(), self.model.labels
        return np.concatenate([NO_ROWS, *(index.favourites(code, eligible, k) for code in codes)])

    def describe(self, rows: Ints, features: Floats32) -> None:
        index, tastes = self.model.labels, (self._codes, self._tastes)
        describe_labels(rows, index.by_row.packed, tastes, self._weighing, index.scratch, features)

    def affinity(self, features: Floats32) -> Floats32:
        return np.asarray(features[:, _ALL] - features[:, _DISLIKED] / 2, np.float32)

    def because(self, row: int) -> int | None:
        (owners, codes, _), (log_sizes, log_items) = self._own, self._weighing
        profile, own_codes = self.viewer.profile, self.model.labels.by_row.entries(row)[0]
        shared = np.isin(codes, own_codes) & (owners < len(profile.likes))
        if not shared.any():
            return None
        weights = (log_items - log_sizes[codes[shared]]) ** 2
        return profile.likes.item(np.bincount(owners[shared], weights).argmax())

    def _labels_of(self, slots: Ints) -> tuple[Ints, Ints, Floats]:
        """For each label of these items: the item's index in `slots`, the code and the share.

        Items that have left the catalogue are included, from their remembered traits.
        """
        by_row, rows = self.model.labels.by_row, self.model.slots.rows[slots]
        found, known = labels_at(rows, by_row.packed), by_row.vocabulary.codes
        departed = [
            (index, known[label], share)
            for index in (np.flatnonzero(rows == NONE).tolist() if self.model.departed else ())
            if (traits := self.model.departed.get(self.viewer.id_of(slots.item(index))))
            for label, share in traits.labels.items()
            if label in known
        ]
        if not departed:
            return found
        owners: Ints = np.append(found[0], [each[0] for each in departed])
        codes: Ints = np.append(found[1], [each[1] for each in departed])
        shares: Floats = np.append(found[2], [each[2] for each in departed])
        order = owners.argsort(kind="stable")
        return owners[order], codes[order], shares[order]


@brief_kernel
def labels_at(rows: Ints, packed: Packed) -> tuple[Ints, Ints, Floats]:
    """`Labels._labels_of` for live items. A row of NONE has no labels."""
    (starts, lengths, all_codes, all_shares), size = packed, 0
    for row in rows:
        size += 0 if row == NONE else lengths[row]
    owners, codes, shares = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    at = 0
    for i, row in enumerate(rows):
        for entry in range(starts[row], starts[row] + (0 if row == NONE else lengths[row])):
            owners[at], codes[at], shares[at] = i, all_codes[entry], all_shares[entry]
            at += 1
    return owners, codes, shares


@brief_kernel
def tastes_of(
    own: tuple[Ints, Ints, Floats], weights: Floats, weighing: tuple[Floats, float], scratch: Ints
) -> tuple[Ints, Floats]:
    """The distinct codes of the visitor's labels, and the four tastes, with shape (codes, 4).

    `own` holds the labels of the likes, which have `weights`, and then those of the dislikes. Each
    taste has length 1, except that the last like's is scaled by that like's weight.
    """
    (owners, codes, shares), (log_sizes, log_items) = own, weighing
    lengths = np.zeros(owners[-1] + 1 if len(owners) else 0)
    for i, code in enumerate(codes):
        lengths[owners[i]] += (shares[i] * (log_items - log_sizes[code])) ** 2
    distinct, tastes, count = np.empty(len(codes), np.int64), np.zeros((len(codes), 4)), 0
    for i, code in enumerate(codes):
        if not scratch[code]:
            distinct[count], scratch[code] = code, count + 1
            count += 1
        owner, taste = owners[i], tastes[scratch[code] - 1]
        part = shares[i] * (log_items - log_sizes[code]) / math.sqrt(lengths[owner] + 1e-12)
        if owner < len(weights):
            taste[_LAST] += part * (owner == 0)
            taste[_RECENT] += part * weights[owner, BY_VISIT]
            taste[_ALL] += part * weights[owner, BY_RANK]
        else:
            taste[_DISLIKED] += part
    for each in range(4):
        squares = 1e-12
        for i in range(count):
            squares += tastes[i, each] ** 2
        factor = (weights[0, BY_RANK] if each == _LAST and len(weights) else 1) / math.sqrt(squares)
        for i in range(count):
            tastes[i, each] *= factor
    for code in distinct[:count]:
        scratch[code] = 0
    return distinct[:count], tastes[:count]


@inner_kernel
def describe_labels(
    rows: Ints,
    packed: Packed,
    visitor: tuple[Ints, Floats],
    weighing: tuple[Floats, float],
    scratch: Ints,
    features: Floats32,
) -> None:
    (starts, lengths, codes, shares), (own_codes, tastes) = packed, visitor
    log_sizes, log_items = weighing
    for i, code in enumerate(own_codes):
        scratch[code] = i + 1
    for i, row in enumerate(rows):
        squares = 1e-12
        for entry in range(starts[row], starts[row] + lengths[row]):
            weight = shares[entry] * (log_items - log_sizes[codes[entry]])
            squares += weight**2
            at = scratch[codes[entry]]
            if at > 0:
                for each in range(4):
                    features[i, each] += weight * tastes[at - 1, each]
                if tastes[at - 1, _ALL] > 0:
                    features[i, _RAREST] = max(features[i, _RAREST], weight / 2)
        for each in range(4):
            features[i, each] *= 4 / math.sqrt(squares)
    for code in own_codes:
        scratch[code] = 0
