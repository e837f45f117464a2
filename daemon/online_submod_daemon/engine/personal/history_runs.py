"""A history's entries as they are stored and sent: in runs, with ids and actions by name."""

from collections.abc import Iterable
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

import online_submod as osm
from online_submod.personal import ENTRY, Entries
from online_submod_daemon.engine.state.portable import StoredRun

_ALL_BUT_THE_ITEM = itemgetter(0, 1, 4, 5, 6, 7)
_MARKS = False, True, 2, 3  # The stored form of each value. Only a sharded feed has the last two.


def runs_of(feed: osm.PersonalFeed, lines: Iterable[tuple[Any, ...]]) -> list[StoredRun]:
    """Group entries into runs. `lines` are the entries as tuples, from an array's `tolist`."""
    actions, ids = feed.histories.actions, feed.model.slots.ids
    return [
        StoredRun(
            time, visit, strength, actions[code], times, _MARKS[marks], [ids[e[2]] for e in run]
        )
        for (time, visit, strength, code, times, marks), run in groupby(lines, _ALL_BUT_THE_ITEM)
    ]


def entries_of(feed: osm.PersonalFeed, runs: Iterable[StoredRun], page: int) -> Entries:
    lines = [
        (run.time, run.visit, slot, page, run.strength, code, run.times, run.marks)
        for run in runs
        for code in [feed.histories.action_code(run.action)]
        for slot in feed.model.claim(run.ids)
    ]
    return np.array(lines, ENTRY)
