"""What passes between a log and the engine: records in, an outcome back."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal, NamedTuple, Protocol

from msgspec import Struct

from online_submod_daemon.protocol.events import CONFIDENTIAL_TYPES
from online_submod_daemon.protocol.outputs import DeadLetter, Origin

Changes = dict[bytes, bytes | None]


class Recorded(Protocol):
    """A part of a feed that keeps state records of its own."""

    def changes(self) -> Iterable[tuple[bytes, bytes | None]]:
        """The records written since the last call. A value of None deletes its key."""

    def dump(self) -> Iterable[tuple[bytes, bytes]]: ...


class RecordWriter:
    """A base for the parts that encode each state record as they change it, into `unsaved`."""

    def __init__(self) -> None:
        self.unsaved: Changes = {}

    def changes(self) -> Iterable[tuple[bytes, bytes | None]]:
        unsaved, self.unsaved = self.unsaved, {}
        return unsaved.items()


class Leg(IntEnum):
    """How a record came to its partition. The numbers are stored, in a header of Kafka's record."""

    PRODUCED = 0
    ROUTED = 1
    """A daemon has sent the event to its shard."""
    OUTWARD = 2
    """A merge, or a request that waits for one, has gone from the user's shard to the guest's."""
    RETURN = 3
    """The same event has come back to the user's shard."""
    LOOKUP = 4
    """A query of the live page, for a shard on another daemon. It changes nothing."""
    PACK = 5
    """The record holds a `Pack` from another shard, not an event."""


class Record(Struct, gc=False):
    """One entry of a log. `timestamp` is the log's own time in Unix seconds, if it has one."""

    value: bytes | None
    key: bytes | None = None
    timestamp: float | None = None
    origin: Origin | None = None
    leg: Leg = Leg.PRODUCED


class Onward(Struct, gc=False):
    """A record to append to a partition of the same log.

    `index` is the record's index in the batch if it is forwarded, and None if it is a pack.
    """

    partition: int
    record: Record
    index: int | None = None


class Output(Struct, gc=False):
    """A decision, an error or a view, as JSON in `value`, for the batch's record at `index`.

    `event` is the type of that record, or "unknown". If the feed is `private`, the record's offset
    must not be published with the output, since offsets reveal how much feedback there was.
    """

    index: int
    feed: str
    request_id: str | None
    kind: Literal["decision", "error", "view"]
    value: bytes
    event: str
    private: bool
    scenario: str | None = None

    @property
    def confidential(self) -> bool:
        """Whether only the sender may see the output. An error could reveal private feedback."""
        if self.kind == "view":
            return True
        return self.private and self.event in (*CONFIDENTIAL_TYPES, "unknown")


class PassedOver(NamedTuple):
    """An item event that was accepted, but changed nothing."""

    reason: Literal["old_version", "not_live"]


class Reaction(NamedTuple):
    """A feedback event `is_visit` if it lists `seen`, and `is_hit` if it has a positive action."""

    is_visit: bool
    is_hit: bool


class SelectQuality(Struct, gc=False):
    """The metrics of one `select`.

    `similarity` is the mean cosine between its picks, and `overlap` their share in plain top-k.
    `fallbacks` counts the picks for which an approximate index had to scan exactly.
    """

    feed: str
    picks: int
    shortlist: int
    similarity: float
    overlap: float
    fallbacks: int = 0


@dataclass(slots=True)
class Outcome:
    """All that a batch did. A log commits `outputs`, `dead_letters`, `onward` and `changes` as one.

    `changes` is compacted key-value state, in which None deletes. The rest is for metrics:

    - `events` counts accepted events by feed and type.
    - `passed_over` counts the item events among them that changed nothing, by feed and reason.
    - `evicted` counts the histories that were erased to free memory, by feed.
    - `visits` and `hits` count reactions by feed and scenario.
    - `absent` names the feeds in `events` that do not exist after the batch.
    - `skewed` lists the records whose `ts` was too far ahead to be followed.
    """

    outputs: list[Output] = field(default_factory=list)
    dead_letters: list[DeadLetter] = field(default_factory=list)
    onward: list[Onward] = field(default_factory=list)
    changes: Changes = field(default_factory=dict)
    events: Counter[tuple[str, str]] = field(default_factory=Counter)
    passed_over: Counter[tuple[str, str]] = field(default_factory=Counter)
    evicted: Counter[str] = field(default_factory=Counter)
    visits: Counter[tuple[str, str]] = field(default_factory=Counter)
    hits: Counter[tuple[str, str]] = field(default_factory=Counter)
    answer_bytes: int = 0
    absent: set[str] = field(default_factory=set)
    qualities: list[SelectQuality] = field(default_factory=list)
    skewed: list[int] = field(default_factory=list)


class EngineFault(Exception):
    """A record tripped a bug, and the engine's memory can no longer be trusted.

    Drop the engine, load a new one from the committed state, and call `apply` with the same
    records and this fault. That answers each record in `suspects` with `internal_error`
    instead of running it. It may raise again, for another record.
    """

    def __init__(self, suspects: frozenset[int]) -> None:
        super().__init__(f"the engine failed on a batch; records set aside: {sorted(suspects)}")
        self.suspects = suspects
