"""A batch of records, decoded, and the runs in it that are cheaper to apply together.

Feeds share only their memory. While that is ample, a run of one feed's events may have other
feeds' records between them.
"""

from collections.abc import Collection, Sequence

from msgspec import Struct

import online_submod as osm
from online_submod.catalog import SHARED_SCANS
from online_submod_daemon.engine.clock import is_far_ahead
from online_submod_daemon.engine.faults import internal_error, log_fault
from online_submod_daemon.engine.records import Leg, Outcome, Record
from online_submod_daemon.engine.shards.packs import Pack, decode_pack
from online_submod_daemon.engine.state.storage import StateError
from online_submod_daemon.protocol.decoding import decode_event, feed_name, home_feed
from online_submod_daemon.protocol.events import Event, Select
from online_submod_daemon.protocol.limits import Limits
from online_submod_daemon.protocol.values import as_seconds

_LOOK_AHEAD = 512


class Entry(Struct, gc=False):
    """A decoded record: its place in the batch, its feed, and its times in seconds."""

    index: int
    event: Event | Pack
    feed: str
    ts: float | None
    logged: float | None


class Batch:
    """`entries` holds an `Entry` for each record, or the reason why it cannot be applied."""

    def __init__(self, records: Sequence[Record], limits: Limits, suspects: Collection[int]):
        self._limits = limits
        self._last_given: dict[str, int] = {}
        self.entries = [
            internal_error() if index in suspects else self._decode(index, record)
            for index, record in enumerate(records)
        ]
        self.decoded = [entry for entry in self.entries if isinstance(entry, Entry)]

    def selects_from(self, first: Entry) -> list[Select]:
        """The feed's next selects, from `first` on. Nothing if an earlier call gave `first`."""
        if first.index <= self._last_given.get(first.feed, -1):
            return []
        selects = []
        for entry in self.entries[first.index : first.index + _LOOK_AHEAD]:
            if (
                isinstance(entry, Entry)
                and entry.feed == first.feed
                and type(entry.event) is Select
            ):
                selects.append(entry.event)
                self._last_given[first.feed] = entry.index
                if len(selects) == SHARED_SCANS:
                    break
        return selects

    def skewed(self, outcome: Outcome) -> list[int]:
        """The records accepted here whose `ts` was too far ahead to be followed."""
        refused = {output.index for output in outcome.outputs if output.kind == "error"}
        others = refused | {onward.index for onward in outcome.onward}
        return [
            entry.index
            for entry in self.decoded
            if entry.ts is not None
            and is_far_ahead(entry.ts, entry.logged, self._limits.max_skew_s)
            and entry.index not in others
        ]

    def _decode(self, index: int, record: Record) -> Entry | osm.InputError:
        try:
            if record.leg is Leg.PACK:
                return Entry(
                    index, decode_pack(record.value), feed_name(None, record.key), None, None
                )
            event = decode_event(record.value, self._limits)
            ts = None if event.ts is None else as_seconds(event.ts, "ts")
            return Entry(index, event, feed_name(event.feed, record.key), ts, record.timestamp)
        except osm.InputError as error:
            return error
        except StateError:
            raise
        except Exception as error:
            log_fault(error, home_feed(record.value, record.key), quote_message=False)
            return internal_error()
