"""A batch of records, decoded, so that the engine can look ahead for work to share."""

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
    """A decoded record with its index in the batch. `ts` and `logged` are in Unix seconds."""

    index: int
    event: Event | Pack
    feed: str
    ts: float | None
    logged: float | None


class Batch:
    """`entries` holds an `Entry` for each record, or the error with which it is refused.

    The records at the indices in `suspects` have tripped a bug before, and are not even decoded.
    """

    def __init__(self, records: Sequence[Record], limits: Limits, suspects: Collection[int]):
        self._limits = limits
        self._last_shared: dict[str, int] = {}
        self.entries = [
            internal_error() if index in suspects else self._decode(index, record)
            for index, record in enumerate(records)
        ]
        self.decoded = [entry for entry in self.entries if isinstance(entry, Entry)]

    def selects_from(self, first: Entry) -> list[Select]:
        """The feed's next selects from `first` on, which can share one scan of the catalogue.

        The list is empty if an earlier call has already returned `first`.
        """
        if first.index <= self._last_shared.get(first.feed, -1):
            return []
        selects = []
        for entry in self.entries[first.index : first.index + _LOOK_AHEAD]:
            if (
                isinstance(entry, Entry)
                and entry.feed == first.feed
                and type(entry.event) is Select
            ):
                selects.append(entry.event)
                self._last_shared[first.feed] = entry.index
                if len(selects) == SHARED_SCANS:
                    break
        return selects

    def skewed(self, outcome: Outcome) -> list[int]:
        """The indices of the records accepted here whose `ts` was too far ahead to be followed."""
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
