"""Standings: a history reduced to one record for each item, whatever the user did to it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from online_submod.kernels.arrays import Ints
from online_submod.kernels.jit import brief_kernel
from online_submod.personal.history.entries import PROMPTED, UNCOUNTED, UNDO, Entries

STANDING = np.dtype(
    [
        ("time", "f8"),
        ("visit", "i8"),
        ("seen", "i8"),  # The last visit in which the item was shown, or UNSEEN.
        ("slot", "i4"),
        ("strength", "f4"),
        ("times", "i4"),
        ("prompted", "u1"),  # Whether this is a like of an item that was shown: a click.
        ("is_counted", "u1"),  # Whether the shared counts include the deciding entry.
        ("is_view_counted", "u2"),  # Whether they include the view in `seen`.
    ]
)
Standings = NDArray[Any]
UNSEEN = -(2**62)


@brief_kernel
def standings_of(entries: Entries, oldest: float, scratch: Ints) -> Standings:
    """Give each item's deciding entry: its strongest like, or else a dislike, or else a view.

    Likes can take precedence because `joined` has dropped every like from before a dislike. Among
    equal entries the latest decides, and the standings are in the order of the deciding entries.
    Entries from before the time `oldest` are ignored.
    """
    last_views, prompted = np.full(len(entries), -1), np.zeros(len(entries), np.bool_)
    for i, entry in enumerate(entries):
        if entry.action == UNDO or entry.time < oldest:
            continue
        best = scratch[entry.slot] - 1
        last_view = -1 if best < 0 else last_views[best]
        was_prompted = entry.marks & PROMPTED > 0 or (best >= 0 and prompted[best])
        if best < 0 or _precedence(entry.strength) >= _precedence(entries[best].strength):
            best = i
        scratch[entry.slot], last_views[best] = best + 1, last_view if entry.strength else i
        prompted[best] = was_prompted
    standings, count = np.empty(len(entries), STANDING), 0
    for i, entry in enumerate(entries):
        if scratch[entry.slot] == i + 1:
            own, scratch[entry.slot] = standings[count], 0
            view, was_seen = entries[last_views[i]], last_views[i] >= 0
            own.time, own.visit, own.slot = entry.time, entry.visit, entry.slot
            own.seen = view.visit if was_seen else UNSEEN
            own.strength, own.times = entry.strength, entry.times
            own.prompted = entry.strength > 0 and (prompted[i] or was_seen)
            own.is_counted = entry.marks & UNCOUNTED == 0
            own.is_view_counted = was_seen and view.marks & UNCOUNTED == 0
            count += 1
    return standings[:count]


@brief_kernel
def _precedence(strength: float) -> float:
    return strength + 1 if strength > 0 else -strength
