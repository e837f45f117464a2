"""One change to one history, computed in a single kernel call to save the overhead of six."""

import numpy as np

from online_submod.kernels.arrays import Ints
from online_submod.kernels.jit import brief_kernel
from online_submod.personal.history.entries import Entries, joined, never_judged, trimmed
from online_submod.personal.history.standings import standings_of
from online_submod.personal.model.step import Likes, Tallies, difference


@brief_kernel
def step_between(old: Entries, new: Entries, scratch: Ints) -> tuple[Ints, Likes, Tallies]:
    """The slots, likes and tallies of the step that takes the counts from `old` to `new`."""
    before, after = standings_of(old, -np.inf, scratch), standings_of(new, -np.inf, scratch)
    return difference(before, after, scratch)


@brief_kernel
def revised(
    old: Entries, added: Entries, max_length: int, oldest: float, scratch: Ints
) -> tuple[Entries, list[np.int64], list[np.int64], tuple[Ints, Likes, Tallies]]:
    """Add entries to a history.

    Returns the new history, the pages that change, the slots that the user likes or dislikes for
    the first time, and the parts of the step. The step is computed before the history is trimmed,
    so the entries that are cut off stay in the counts.
    """
    news = never_judged(old, added, scratch)
    whole, pages = joined(old, added, scratch)
    kept, cut = trimmed(whole, max_length, oldest)
    return kept, pages + list(cut), news, step_between(old, whole, scratch)
