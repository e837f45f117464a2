"""Lazy greedy (Minoux, 1978) for any submodular objective."""

from collections.abc import Iterator

import numpy as np

from online_submod.greedy.run import Run

_FIRST_BLOCK = 16


def lazy_proposals(run: Run) -> Iterator[int]:
    """Recompute only rows that could still lead, since an old priority bounds the current one."""
    rows = run.feasible()
    bounds, is_fresh = run.priorities(rows), True
    while len(rows):
        preferred = np.flatnonzero(run.preferred(rows))
        stale, best, size = preferred[: 0 if is_fresh else None], -np.inf, _FIRST_BLOCK
        while len(stale):
            if len(stale) > size:
                stale = stale[np.argpartition(-bounds[stale], size)]
            block, stale = stale[:size], stale[size:]
            bounds[block] = run.priorities(rows[block])
            best = max(best, bounds[block].max())
            stale = stale[bounds[stale] >= best]
            size *= 2
        yield run.best(rows[preferred], bounds[preferred])
        allowed = run.allowed(rows)
        rows, bounds, is_fresh = rows[allowed], bounds[allowed], False
