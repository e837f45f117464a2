"""The entries of a history, and the kernels that add and trim them.

An entry records that the user did one action to one item. Entries are sorted by time, so the same
actions give the same history in whatever order they arrive.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from online_submod.kernels.arrays import Ints
from online_submod.kernels.jit import brief_kernel

ENTRY = np.dtype(
    [
        ("time", "f8"),
        ("visit", "i8"),  # The feed's visit count at that time.
        ("slot", "i4"),
        ("page", "i4"),  # The stored page that holds the entry. See PAGE_ENTRIES.
        ("strength", "f4"),  # Above 0 for a like, below for a dislike, and 0 for a mere view.
        ("action", "u2"),  # An index into `Histories.actions`.
        ("times", "u1"),  # How often the user has done this action to this item.
        ("marks", "u1"),  # A bit set of PROMPTED and UNCOUNTED.
    ]
)
Entries = NDArray[Any]

PROMPTED = 1
"""A mark on a like whose visit had no `seen`: the feed infers that it showed the item."""
UNCOUNTED = 2
"""A mark on an entry that the shared counts omit, as it was outside a busy feed's sample."""
UNDO = 0
"""The action code of a tombstone, which cancels the user's earlier actions on the item."""
PAGE_ENTRIES = 24
"""A history is stored in pages of this many entries, so that a visit rewrites little of it."""

_MOST_TIMES = 255


@brief_kernel
def joined(old: Entries, new: Entries, scratch: Ints) -> tuple[Entries, list[np.int64]]:
    """Merge two sorted runs of entries, and return the result with the pages that changed.

    An entry is dropped if a later entry for its item is an undo, or is the same action at least as
    strong. A like is also dropped by a later dislike. `scratch` is `Slots.scratch`.
    """
    _fill_last_page(old, new)
    both = _in_time_order(old, new)
    # The kept entries of each item form a linked list, whose head is `scratch[slot] - 1`.
    next_of_item = np.empty(len(both), np.int64)
    is_kept, pages = np.ones(len(both), np.bool_), [np.int64(entry.page) for entry in new]
    for i in range(len(both) - 1, -1, -1):
        entry = both[i]
        at = scratch[entry.slot] - 1
        while at >= 0 and is_kept[i]:
            later = both[at]
            if later.action == UNDO or later.strength < 0 < entry.strength:
                is_kept[i] = False
            elif later.action == entry.action and abs(later.strength) >= abs(entry.strength):
                is_kept[i] = False
                later.times = min(np.int64(later.times) + entry.times, _MOST_TIMES)
                later.marks |= entry.marks & PROMPTED
                pages.append(np.int64(later.page))
            at = next_of_item[at]
        if is_kept[i]:
            next_of_item[i], scratch[entry.slot] = scratch[entry.slot] - 1, i + 1
        else:
            pages.append(np.int64(entry.page))
    for entry in both:
        scratch[entry.slot] = 0
    return both[is_kept], pages


@brief_kernel
def trimmed(entries: Entries, max_length: int, oldest: float) -> tuple[Entries, Ints]:
    """Cut a history to its bounds, and return what is kept with the pages that lost an entry.

    Of the likes, the dislikes and the other entries, the latest `max_length` each are kept. Entries
    from before the time `oldest` are dropped.
    """
    is_kept, counts = np.empty(len(entries), np.bool_), np.zeros(3, np.int64)
    pages, cut = np.empty(len(entries), np.int64), 0
    for i in range(len(entries) - 1, -1, -1):
        kind = kind_of(entries[i].strength)
        counts[kind] += 1
        is_kept[i] = counts[kind] <= max_length and entries[i].time >= oldest
        pages[cut] = entries[i].page
        cut += not is_kept[i]
    return entries[is_kept] if cut else entries, pages[:cut]


@brief_kernel
def never_judged(old: Entries, new: Entries, scratch: Ints) -> list[np.int64]:
    """The slots that `new` likes or dislikes, and that have no like, dislike or undo in `old`."""
    for entry in old:
        scratch[entry.slot] |= entry.strength != 0 or entry.action == UNDO
    slots = [np.int64(entry.slot) for entry in new if entry.strength and not scratch[entry.slot]]
    for entry in old:
        scratch[entry.slot] = 0
    return slots


@brief_kernel
def kind_of(strength: float) -> int:
    """Return 0 for a dislike, 1 for a view and 2 for a like."""
    return 1 + (strength > 0) - (strength < 0)


@brief_kernel
def _fill_last_page(old: Entries, new: Entries) -> None:
    """Assign pages to the entries of `new`: first the rest of `old`'s last page, then new ones."""
    page, size = 0, 0
    for entry in old:
        if entry.page > page:
            page, size = entry.page, 0
        size += entry.page == page
    for i, entry in enumerate(new):
        entry.page = page + (size + i) // PAGE_ENTRIES


@brief_kernel
def _in_time_order(old: Entries, new: Entries) -> Entries:
    """Merge by time, then by visit number. On a tie the entry of `old` comes first."""
    both, i, j = np.empty(len(old) + len(new), ENTRY), 0, 0
    for at in range(len(both)):
        if j == len(new) or (
            i < len(old) and (old[i].time, old[i].visit) <= (new[j].time, new[j].visit)
        ):
            both[at] = old[i]
            i += 1
        else:
            both[at] = new[j]
            j += 1
    return both
