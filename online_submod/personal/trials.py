"""Trials, which are the feed's exploration: users can like only what they are shown.

One position in ten may go to a little-known item from outside the list. It is the item with the
highest upper confidence bound on its click rate, with a bonus for newer items.
"""

import hashlib
import math

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.kernels.jit import brief_kernel
from online_submod.personal.advisers.base import NO_ROWS
from online_submod.personal.history.histories import USER_KEY_BYTES
from online_submod.personal.model.counts import DISLIKES, LIKES, clicks_and_views
from online_submod.personal.model.leaders import SURE, highest
from online_submod.personal.model.rankings import NEWEST, OPTIMISM, PROMISING, PROVEN_CLICKS
from online_submod.personal.model.slots import NONE
from online_submod.personal.viewer import Viewer

_POSITIONS_PER_TRIAL = 10
_OPEN_LOOP_SHARE = 0.1  # The share of lists that have a trial when the loop is not closed.
_NOVELTY = 4.0
# Archived items get no trials. Ages are measured from the latest publication: an item is archived
# if its age is over a year, and over _ARCHIVE_AGES times the median age of the newest items.
_ARCHIVE_AGES, _YEAR_S = 10, 365 * 86_400
# Feedback without `seen` does not say which trial its list had. The feed has to work that out again
# after other visits have been counted, so the choice must seldom change. To that end, expected
# clicks are rounded down to multiples of _STEP, and a user keeps one random draw for _DRAW_VISITS
# visits of the feed. The draw also gives the user one of _PANELS disjoint sets of items, so each
# item goes to only a share of the users.
_STEP, _PANELS, _DRAW_VISITS = 0.5, 4, 256


def hopeful_rows(viewer: Viewer, eligible: Mask, k: int) -> Ints:
    """The k + 1 best rows for a trial, or no rows if this list is to have no trial.

    With k + 1 of them, at least one is outside any list of k.
    """
    model, is_closed = viewer.model, viewer.model.habits.is_closed_loop
    share = min(k / _POSITIONS_PER_TRIAL, 1) * (1 if is_closed else _OPEN_LOOP_SHARE)
    period = viewer.visit // (_DRAW_VISITS if viewer.key else 1)
    user = (viewer.key or b"")[:USER_KEY_BYTES]
    draw = int.from_bytes(hashlib.blake2b(user + period.to_bytes(8)).digest()[:4])
    if draw / 2**32 >= share or not model.totals.views:
        return NO_ROWS
    # When the loop is not closed, users find the older items by themselves.
    pool = model.leaders.first(NEWEST), model.leaders.first(PROMISING) if is_closed else NO_ROWS
    items = viewer.items
    by_row = eligible, items.arrivals, model.newer, model.slots.by_row, items.published
    terms = viewer.visit, model.totals.click_rate, is_closed
    return most_hopeful(pool, by_row, model.counts, terms, draw, k + 1)


@brief_kernel
def most_hopeful(
    pool: tuple[Ints, Ints],
    by_row: tuple[Mask, Ints, Ints, Ints, Floats],
    counts: Floats,
    terms: tuple[int, float, bool],
    draw: int,
    count: int,
) -> Ints:
    """The `count` rows with the highest bounds, best first.

    A bound is on the ratio of the item's click rate to the prior rate, times a factor that favours
    new items. `pool` holds the newest rows and the most promising rows. When the loop is not
    closed, an item that has a like needs no trial.
    """
    (eligible, arrivals, newer, slots, published), (visit, rate, is_closed) = by_row, terms
    archived = -np.inf
    if len(pool[0]) and published[pool[0][len(pool[0]) // 2]] > -np.inf:
        latest, middle = published[pool[0][0]], published[pool[0][len(pool[0]) // 2]]
        archived = latest - max(_ARCHIVE_AGES * (latest - middle), _YEAR_S)
    rows, size = np.concatenate(pool), 0
    for i, row in enumerate(rows):
        rows[size] = row
        is_listed_twice = i >= len(pool[0]) and newer[row] > 0
        is_in_panel = (arrivals[row] + draw) % _PANELS == 0
        size += is_in_panel and not (is_listed_twice or -np.inf < published[row] < archived)
    rows, bounds = rows[:size], np.full(size, -np.inf)
    for i, row in enumerate(rows):
        lift = 1 + OPTIMISM
        if slots[row] != NONE:
            own = counts[slots[row]]
            clicks, views = clicks_and_views(own, visit)
            likely, expected = clicks + 1, np.floor(views * rate / _STEP) * _STEP + 1
            lift = (likely + OPTIMISM * math.sqrt(likely)) / expected
            is_known = likely >= PROVEN_CLICKS or own[DISLIKES] > own[LIKES] + 1
            if is_known or (own[LIKES] and not is_closed):
                continue
        if lift > 1:
            bounds[i] = lift * (1 + _NOVELTY / math.sqrt(newer[row] or SURE))
    return rows[highest(bounds, eligible[rows], arrivals[rows], count)]
