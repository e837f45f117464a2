"""The neighbours adviser: what users with a like history went on to like.

It is of the family of VS-kNN and VSTAN (Ludewig and Jannach, 2018; Ludewig et al., 2021). Its work
is bounded by the constants below, however many users there are.
"""

import math
from array import array
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.kernels.jit import brief_kernel
from online_submod.personal.candidates import NEVER, highest
from online_submod.personal.counts import Counts
from online_submod.personal.histories import ENTRY, Entries, Histories, entries

FORMS = ("plain", "recent", "near", "next")
"""A vote counts as it is; by its age; by its distance from a shared item; or only after one."""

_READERS = _NEIGHBOURS = _VOTES = 100
_TABLE = 4096  # A power of two, and twice the readers of a user's recent likes.
_VOTE_HALF_LIFE = 1000.0
_SEQUENCE = 6  # Shared items further back than this weigh under 2% in the last two forms.


class Votes(NamedTuple):
    """For each of some `places`: its votes in each form, and the user's item that led to most.

    By place, `numbers` gives the position in these from 1, or 0. Its last entry serves NEVER.
    """

    places: Ints
    amounts: Floats
    because: Ints
    numbers: NDArray[np.int32]


def votes(
    recent: Ints, own_slot: int, histories: Histories, counts: Counts, visit: int, oldest: int
) -> Votes:
    """`recent` holds the places of the user's latest likes, newest first."""
    slots, visits, sizes, weights = array("i"), array("q"), [], []
    for back, place in enumerate(recent.tolist()):
        readers = histories.readers[place]
        count = len(readers.visits) - readers.since(counts.born.item(place))
        sizes.append(size := min(count, _READERS))
        weights.append(1 / (math.sqrt(1 + back) * math.log(2 + count)))
        slots += readers.slots[-size:]
        visits += readers.visits[-size:]
    weight_of, lengths = np.array(weights), histories.lengths
    readings = np.frombuffer(slots, np.int32), np.frombuffer(visits, np.int64), np.array(sizes, int)
    found = most_alike(readings, weight_of, lengths, own_slot)
    likes, tail = histories.likes, slice(-_VOTES * ENTRY.itemsize, None)
    liked = entries(b"".join([likes[slot][tail] for slot in found[0].tolist()]))
    return Votes(*tally(liked, found, lengths, recent, weight_of, counts.born, visit, oldest))


@brief_kernel
def most_alike(
    readings: tuple[NDArray[np.int32], Ints, Ints], weights: Floats, lengths: Ints, own_slot: int
) -> tuple[Ints, Floats, Ints]:
    """The neighbours' slots, their likeness, and the weightiest item that each shares.

    `readings` holds the slots and visits of each item's readers, end to end, and their counts.
    Slots differ after a restart, so ties go to the later visit, which belongs to one user.
    """
    (slots, visits, sizes), count, start = readings, 0, 0
    found, latest, links = np.empty((3, len(slots)), np.int64)
    likeness, table = np.zeros(len(slots)), np.zeros(_TABLE, np.int16)  # Numbers from 1, by slot.
    for shared, size in enumerate(sizes):
        for i in range(start, start + size):
            if slots[i] == own_slot:
                continue
            at = slots[i] * 40_503 % _TABLE
            while table[at] and found[table[at] - 1] != slots[i]:
                at = (at + 1) % _TABLE
            if not table[at]:
                found[count], latest[count], links[count] = slots[i], visits[i], shared
                table[at] = count = count + 1
            likeness[table[at] - 1] += weights[shared] / math.sqrt(lengths[slots[i]])
            if weights[shared] > weights[links[table[at] - 1]]:
                links[table[at] - 1] = shared
        start += size
    order = highest(likeness[:count], found[:0], np.ones(count, np.bool_), latest, _NEIGHBOURS)
    return found[order], likeness[order], links[order]


@brief_kernel
def tally(
    liked: Entries,
    neighbours: tuple[Ints, Floats, Ints],
    lengths: Ints,
    recent: Ints,
    weights: Floats,
    born: Ints,
    visit: int,
    oldest: int,
) -> tuple[Ints, Floats, Ints, NDArray[np.int32]]:
    """`liked` holds the neighbours' latest likes, end to end."""
    slots, likeness, links = neighbours
    places = np.empty(len(liked), np.int64)
    for i, like in enumerate(liked):
        is_known = like.place < len(born) and like.time >= oldest
        places[i] = like.place if is_known and like.visit >= born[like.place] else NEVER
    number_of = np.zeros(len(born) + 1, np.int32)
    voted, because = np.empty(len(places), np.int64), np.empty(len(places), np.int64)
    amounts, count, start = np.zeros((len(places), len(FORMS))), 0, 0
    for n, slot in enumerate(slots):
        end, root = start + min(lengths[slot], _VOTES), math.sqrt(lengths[slot])
        for i in range(start, end):
            if places[i] < 0:
                continue
            if not number_of[places[i]]:  # Neighbours come most alike first.
                voted[count], because[count] = places[i], recent[links[n]]
                count += 1
                number_of[places[i]] = count
            amounts[number_of[places[i]] - 1, 0] += likeness[n]
            # A follower may read a history before the totals.
            fading = np.exp2(-max(visit - liked[i].visit, 0) / _VOTE_HALF_LIFE)
            amounts[number_of[places[i]] - 1, 1] += likeness[n] * fading
        for back in range(min(len(recent), _SEQUENCE)):
            for anchor in range(start, end):
                if places[anchor] != recent[back]:
                    continue
                for i in range(start, end):
                    if places[i] >= 0:
                        vote = weights[back] * 0.5**back / root / (1 + abs(i - anchor))
                        amounts[number_of[places[i]] - 1, 2] += vote
                        amounts[number_of[places[i]] - 1, 3] += vote * (i > anchor)
        start = end
    return voted[:count], amounts[:count], because[:count], number_of


@brief_kernel
def shares(amounts: Floats, rows: Ints, eligible: Mask) -> Floats:
    """A row of zeros, and then each item's shares of the votes for eligible items."""
    kept, totals = np.zeros((len(rows) + 1, len(FORMS))), np.zeros(len(FORMS))
    for i, row in enumerate(rows):
        for form in range(len(FORMS) if row != NEVER and eligible[row] else 0):
            kept[i + 1, form] = amounts[i, form]
            totals[form] += amounts[i, form]
    for i in range(len(kept)):
        for form in range(len(FORMS)):
            kept[i, form] /= max(totals[form], 1e-300)
    return kept


@brief_kernel
def favourites(shares: Floats, rows: Ints, eligible: Mask, arrivals: Ints, k: int) -> Ints:
    """The rows with most votes: in all forms together, recent ones, and ones for what came next."""
    shares, rows = shares[:0:-1], rows[::-1].copy()  # `highest` is quickest with the best last.
    every = shares[:, 0] + shares[:, 1] + shares[:, 2] + shares[:, 3]
    return np.concatenate(
        (
            highest(every, rows, eligible, arrivals, 50 + k),
            highest(shares[:, 1].copy(), rows, eligible, arrivals, 10 + k),
            highest(shares[:, 3].copy(), rows, eligible, arrivals, 10 + k),
        )
    )
