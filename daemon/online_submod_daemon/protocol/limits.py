"""The limits that bound the engine's memory and the size of its records."""

import sys
from dataclasses import dataclass, field, fields
from typing import Any

# Kafka refuses a record above 1 MiB, headers and key included.
MAX_RECORD_BYTES = 1_000_000
MAX_FEED_BYTES = 255
MAX_NAME_BYTES = 1024
MAX_SHARDS = 4096
MAX_SCENARIOS, MAX_ARMS, MAX_PRESET_NAME_CHARACTERS = 64, 8, 64
MAX_LABELS_BYTES = 65_536
# The topics of one feedback. Together with the most likes that a job may hold, they fill a record.
MAX_WANTED_TOPICS_BYTES = 750_000


def _limit(default: int, meaning: str, ceiling: int | None = None) -> Any:
    return field(default=default, metadata={"meaning": meaning, "ceiling": ceiling})


@dataclass(frozen=True, slots=True, kw_only=True)
class Limits:
    """Input past any of these is refused. Daemons that share a log need the same values.

    The ceilings keep every decision and state record within `MAX_RECORD_BYTES`.
    """

    max_memory_bytes: int = _limit(sys.maxsize, "Counted state in one process.")
    max_feeds: int = _limit(10_000, "Feeds in one partition.")
    max_items: int = _limit(2_000_000, "Live items in one feed.")
    max_dimensions: int = _limit(8192, "Numbers in a vector.", 65_536)
    max_k: int = _limit(1000, "Items in one decision.")
    max_keys: int = _limit(64, "Keys in each of filter, max_per_group and spacing.")
    max_work: int = _limit(400, "Billions of operations that one select may need.")
    max_sessions: int = _limit(100_000, "Sessions in one feed; past it the idlest ends.")
    max_session_bytes: int = _limit(
        256 << 20, "Bytes that one feed's sessions hold; past it the idlest ends."
    )
    max_session_picks: int = _limit(10_000, "Items that one session may be given.")
    session_idle_s: int = _limit(3600, "Seconds of feed time after which an idle session ends.")
    delete_memory_s: int = _limit(
        604_800, "Seconds of feed time for which a delete's version is kept."
    )
    max_decisions: int = _limit(100_000, "Schedule decisions that a feed remembers for feedback.")
    max_event_bytes: int = _limit(1 << 20, "Bytes in one event.")
    max_payload_bytes: int = _limit(256 << 10, "Bytes in an item's payload.", 512 << 10)
    max_decision_bytes: int = _limit(900_000, "Bytes in one decision.", MAX_RECORD_BYTES)
    max_depth: int = _limit(64, "Levels of nesting in an event.", 200)
    max_skew_s: int = _limit(60, "Seconds by which a ts may run ahead of the log.")

    def __post_init__(self) -> None:
        for limit in fields(self):
            value, ceiling = getattr(self, limit.name), limit.metadata["ceiling"]
            if value < 1:
                raise ValueError(f"{limit.name} must be at least 1, not {value}")
            if ceiling is not None and value > ceiling:
                raise ValueError(f"{limit.name} must be at most {ceiling}, not {value}")
