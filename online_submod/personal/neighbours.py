"""The neighbours adviser: what users with a like history went on to like.

It is of the family of VS-kNN and VSTAN (Ludewig and Jannach, 2018; Ludewig et al., 2021). Its work
is bounded by the constants below, however many users there are.
"""

import math
from array import array
from typing import NamedTuple

import numpy as np

from online_submod.kernels.arrays import Floats, Ints
from online_submod.kernels.jit import kernel
from online_submod.personal.counts import Counts
from online_submod.personal.histories import ENTRY, Histories, entries

FORMS = ("plain", "recent", "near", "next")
"""A vote counts as it is; by its age; by its distance from a shared item; or only after one."""

_READERS = _NEIGHBOURS = _VOTES = 100
_VOTE_HALF_LIFE = 1000.0
_SEQUENCE = 6  # Shared items further back than this weigh under 2% in the last two forms.


class Votes(NamedTuple):
    """For each of some `places`: its votes in each form, and the user's item that led to most."""

    places: Ints
    amounts: Floats
    because: Ints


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
    shared, weight_of = np.repeat(np.arange(len(recent)), sizes), np.array(weights)
    neighbours, likeness, links = most_alike(
        np.array(slots, np.int64), np.array(visits), shared, weight_of, histories.lengths, own_slot
    )
    tails = [
        histories.by_slot[slot].liked[-_VOTES * ENTRY.itemsize :] for slot in neighbours.tolist()
    ]
    liked = entries(b"".join(tails))
    ends = np.cumsum([len(tail) // ENTRY.itemsize for tail in tails], dtype=np.int64)
    places, visited = liked["place"].astype(np.int64), liked["visit"].copy()
    is_void = (places >= len(counts.born)) | (liked["time"] < oldest)
    places[is_void] = 0
    places[is_void | (visited < counts.born[places])] = -1
    neighbour = likeness, np.sqrt(histories.lengths[neighbours]), recent[links], ends
    ages = np.maximum(visit - visited, 0)  # A follower may read a history before the totals.
    return Votes(*tally(places, ages, neighbour, recent, weight_of, len(counts.born)))


@kernel
def most_alike(
    slots: Ints, visits: Ints, shared: Ints, weights: Floats, lengths: Ints, own_slot: int
) -> tuple[Ints, Floats, Ints]:
    """The neighbours' slots, their likeness, and the weightiest item that each shares.

    Slots differ after a restart, so ties go to the later visit, which belongs to one user.
    """
    found, latest, links = slots.copy(), visits.copy(), shared.copy()
    likeness, count = np.zeros(len(slots)), 0
    for i in np.argsort(slots, kind="mergesort"):
        if slots[i] == own_slot:
            continue
        if not count or found[count - 1] != slots[i]:
            found[count], latest[count], links[count] = slots[i], visits[i], shared[i]
            count += 1
        likeness[count - 1] += weights[shared[i]] / math.sqrt(lengths[slots[i]])
        if weights[shared[i]] > weights[links[count - 1]]:
            links[count - 1] = shared[i]
    order = np.argsort(-latest[:count], kind="mergesort")
    order = order[np.argsort(-likeness[order], kind="mergesort")[:_NEIGHBOURS]]
    return found[order], likeness[order], links[order]


@kernel
def tally(
    places: Ints,
    ages: Ints,
    neighbour: tuple[Floats, Floats, Ints, Ints],
    recent: Ints,
    weights: Floats,
    size: int,
) -> tuple[Ints, Floats, Ints]:
    """`places` holds the neighbours' likes end to end, with -1 for one that is void."""
    likeness, roots, links, ends = neighbour
    number_of = np.zeros(size, np.int32)  # From 1.
    voted, because = np.empty(len(places), np.int64), np.empty(len(places), np.int64)
    amounts, count, start = np.zeros((len(places), len(FORMS))), 0, 0
    for n, end in enumerate(ends):
        for i in range(start, end):
            if places[i] < 0:
                continue
            if not number_of[places[i]]:  # Neighbours come most alike first.
                voted[count], because[count] = places[i], links[n]
                count += 1
                number_of[places[i]] = count
            amounts[number_of[places[i]] - 1, 0] += likeness[n]
            fading = np.exp2(-ages[i] / _VOTE_HALF_LIFE)
            amounts[number_of[places[i]] - 1, 1] += likeness[n] * fading
        for back in range(min(len(recent), _SEQUENCE)):
            for anchor in range(start, end):
                if places[anchor] != recent[back]:
                    continue
                for i in range(start, end):
                    if places[i] >= 0:
                        vote = weights[back] * 0.5**back / roots[n] / (1 + abs(i - anchor))
                        amounts[number_of[places[i]] - 1, 2] += vote
                        amounts[number_of[places[i]] - 1, 3] += vote * (i > anchor)
        start = end
    return voted[:count], amounts[:count], because[:count]
