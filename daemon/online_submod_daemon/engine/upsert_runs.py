"""The fast path for loading a catalogue: a run of one feed's upserts, applied in a single step.

The result is always that of applying them one by one, which is what happens if a run is declined.
"""

from collections.abc import Sequence
from typing import cast

from online_submod_daemon.engine.batch import Batch, Entry
from online_submod_daemon.engine.feeds import Feeds
from online_submod_daemon.engine.growth import max_growth
from online_submod_daemon.engine.records import EngineFault, Record
from online_submod_daemon.engine.state.memory import Memory
from online_submod_daemon.engine.state.storage import StateError
from online_submod_daemon.protocol.events import Upsert

# A shorter run saves nothing. A longer one loses more when it has to be applied one by one
# after all, and would pass the size up to which `Catalog.load` is all or nothing.
_MIN_RUN, _MAX_RUN = 8, 512


def find_runs(
    batch: Batch, records: Sequence[Record], feeds: Feeds, memory: Memory
) -> dict[int, list[Entry]]:
    """The batch's runs, each under the index of its first record.

    Feeds share only their memory. So a run may overtake other feeds' events, as long as the whole
    batch is sure to fit in any order.
    """
    runs = _runs(batch, may_overtake=True)
    if all(run[-1].index - first < len(run) for first, run in runs.items()):
        return runs
    growth = sum(max_growth(e.event, records[e.index], feeds.find(e.feed)) for e in batch.decoded)
    return runs if growth <= memory.room - memory.headroom else _runs(batch, may_overtake=False)


def apply_run(run: Sequence[Entry], feeds: Feeds) -> bool:
    """Returns False, with nothing changed, if the upserts must be applied one by one."""
    if (feed := feeds.find(run[0].feed)) is None or not feed.shard.is_home:
        return False
    feeds.count_deferred()
    clock, times, max_skew = feed.clock, [], feed.context.limits.max_skew_s
    for entry in run:
        if entry.ts is not None or entry.logged != clock.now:  # Most share a millisecond.
            clock = clock.after(entry.ts, entry.logged, max_skew)
        times.append(clock.now)
    try:
        applied = feed.upsert_all(cast(list[Upsert], [each.event for each in run]), times, clock)
    except StateError:
        raise
    except Exception:
        raise EngineFault(frozenset()) from None  # The retry goes one by one, and finds the record.
    if applied:
        feeds.keep(feed)
    return applied


def _runs(batch: Batch, may_overtake: bool) -> dict[int, list[Entry]]:
    """Upserts with vectors that have no other event of their feed between them.

    Unless they `may_overtake`, no event of another feed is between them either.
    """
    runs: list[list[Entry]] = []
    growing: dict[str, list[Entry]] = {}
    for entry in batch.decoded:
        run = growing.get(entry.feed)
        if run is None and not may_overtake:
            growing.clear()
        if type(entry.event) is not Upsert or entry.event.vector is None:
            growing.pop(entry.feed, None)
        elif run is not None and len(run) < _MAX_RUN:
            run.append(entry)
        else:
            growing[entry.feed] = run = [entry]
            runs.append(run)
    return {run[0].index: run for run in runs if len(run) >= _MIN_RUN}
