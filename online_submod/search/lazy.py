"""Lazy greedy (Minoux, 1978) for any submodular objective."""

from collections.abc import Iterator

import numpy as np

from online_submod.greedy.run import Run

_FIRST_BLOCK = 16


def lazy_proposals(run: Run) -> Iterator[int]:
    """An old priority bounds the present one, so only rows that could still lead are computed."""
    rows = run.feasible()
    bounds = run.priorities(rows)
    while len(rows):
        yield run.best(rows, bounds)
        allowed = run.allowed(rows)
        rows, bounds = rows[allowed], bounds[allowed]
        stale, best, size = np.arange(len(rows)), -np.inf, _FIRST_BLOCK
        while len(stale):
            if len(stale) > size:
                stale = stale[np.argpartition(-bounds[stale], size)]
            block, stale = stale[:size], stale[size:]
            bounds[block] = run.priorities(rows[block])
            best = max(best, bounds[block].max())
            stale = stale[bounds[stale] >= best]
            size *= 2
