"""The records of a personal feed that are written whole: its sums, and departed items' traits."""

from collections.abc import Iterable, Iterator
from typing import Any

from msgspec.structs import replace

import online_submod as osm
from online_submod.personal import Habits, Timeline, Totals, Traits
from online_submod.request import Share
from online_submod_daemon.engine.personal.parts import Part, numbers
from online_submod_daemon.engine.state.storage import VERSION, Stored, decoder, encode, key_text


class StoredTotals(Stored):
    value: Totals


class StoredHabits(Stored):
    value: Habits


class StoredTimeline(Stored):
    value: Timeline


class StoredTraits(Stored):
    unit: bytes | None
    labels: dict[str, Share]


# By key: the attribute of the model, its type, and that of its record.
_SUMS: dict[bytes, tuple[str, Any, Any]] = {
    b"tt": ("totals", Totals, StoredTotals),
    b"th": ("habits", Habits, StoredHabits),
    b"tl": ("timeline", Timeline, StoredTimeline),
}
_DECODERS = {key: decoder(stored) for key, (_, _, stored) in _SUMS.items()}
_BLANK = {key: encode(stored(VERSION, kind())) for key, (_, kind, stored) in _SUMS.items()}
_decode_traits = decoder(StoredTraits)


class ModelSums(Part):
    """The model's totals, habits and timeline, stored apart as they change at different rates."""

    kinds = b"t"

    def __init__(self, feed: osm.PersonalFeed) -> None:
        super().__init__(feed)
        self.saved: dict[bytes, bytes] = {}

    def changes(self) -> Iterable[tuple[bytes, bytes | None]]:
        changed = {key: value for key, value in self.dump() if value != self.saved.get(key)}
        self.saved |= changed
        return changed.items()

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        for key, (name, _, stored) in _SUMS.items():
            value = encode(stored(VERSION, getattr(self.feed.model, name)))
            if value != _BLANK[key] or key in self.saved:
                yield key, value

    def starting_records(self) -> dict[bytes, bytes]:
        """The sums for a new shard, whose journal starts with no steps."""
        totals = replace(self.feed.model.totals, steps=0)
        return dict(self.dump()) | {b"tt": encode(StoredTotals(VERSION, totals))}

    def load(self, key: bytes, value: bytes | None) -> None:
        if key not in _SUMS:
            raise ValueError("no such sums are known")
        self.saved.pop(key, None)
        setattr(self.feed.model, _SUMS[key][0], _DECODERS[key](value or _BLANK[key]).value)
        if value is not None:
            self.saved[key] = value


class DepartedItems(Part):
    """The vectors and labels of liked or disliked items that have left the catalogue."""

    kinds = b"d"

    def __init__(self, feed: osm.PersonalFeed) -> None:
        super().__init__(feed)
        self._departed = feed.model.departed
        self._departed.changed = set()

    def changes(self) -> Iterable[tuple[bytes, bytes | None]]:
        changed, self._departed.changed = sorted(self._departed.changed or ()), set()
        return [(self.kinds + id.encode(), self._encode(id)) for id in changed]

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        return ((self.kinds + id.encode(), self._encode(id) or b"") for id in self._departed)

    def load(self, key: bytes, value: bytes | None) -> None:
        traits = None
        if value is not None:
            stored = _decode_traits(value)
            unit = None if stored.unit is None else numbers(stored.unit, "<f4", -1)
            traits = Traits(unit, stored.labels)
        self._departed.put(id := key_text(key[1:]), traits)
        (self._departed.changed or set()).discard(id)

    def _encode(self, id: str) -> bytes | None:
        if (traits := self._departed.get(id)) is None:
            return None
        unit = None if traits.unit is None else traits.unit.astype("<f4").tobytes()
        return encode(StoredTraits(VERSION, unit, traits.labels))
