"""The records of what a private learner has derived from its noisy releases, which is public."""

import struct
from collections.abc import Mapping

import numpy as np

from online_submod import PrivateLearner
from online_submod.privacy import MEMORIES, DecayedCounts, Race, ReleaseTiming
from online_submod_daemon.engine.records import Changes
from online_submod_daemon.engine.state import storage

_FIGURES, _PAGE = b"n", b"m"
_KEY = struct.Struct(">cBH")
_NAMES_PER_PAGE = 512


class _Figures(storage.Stored):
    """`races` are those of the memory of likes and of the memory of topics."""

    noise_share: float | None
    pace: ReleaseTiming
    races: tuple[Race, Race]


class _MemoryPage(storage.Stored):
    """Little-endian float32, with a row for each name and a column for each memory."""

    names: list[str]
    sums: bytes


_decode_figures, _decode_page = storage.decoder(_Figures), storage.decoder(_MemoryPage)
_BLANK = storage.encode(_Figures(storage.VERSION, None, ReleaseTiming(), (Race(), Race())))


class Remembered:
    """Stores the learner's two memories. Their pages are written only after a release."""

    def __init__(self, learner: PrivateLearner, records: Mapping[bytes, bytes]) -> None:
        self._learner, counts = learner, learner.counts
        self._stored_figures = records.get(_FIGURES, _BLANK)
        figures = _decode_figures(self._stored_figures)
        learner.noise_share, counts.pace = figures.noise_share, figures.pace
        counts.likes, counts.topics = (
            _memory(records, number, race) for number, race in enumerate(figures.races)
        )
        self._stored = self._memories
        self.count_bytes()

    def count_bytes(self) -> None:
        self.nbytes = sum(memory.nbytes for memory in self._memories)

    def changes(self) -> Changes:
        changes: Changes = {}
        if (figures := self._figures()) != self._stored_figures:
            changes[_FIGURES] = None if figures == _BLANK else figures
            self._stored_figures = figures
        for number, (stored, memory) in enumerate(zip(self._stored, self._memories, strict=True)):
            if memory is not stored:
                changes |= dict.fromkeys(_keys(number, stored)) | _pages(number, memory)
        self._stored = self._memories
        return changes

    def dump(self) -> dict[bytes, bytes]:
        figures = self._figures()
        records = {} if figures == _BLANK else {_FIGURES: figures}
        for number, memory in enumerate(self._memories):
            records |= _pages(number, memory)
        return records

    @property
    def _memories(self) -> tuple[DecayedCounts, DecayedCounts]:
        return self._learner.counts.likes, self._learner.counts.topics

    def _figures(self) -> bytes:
        learner, (likes, topics) = self._learner, self._memories
        races = likes.race, topics.race
        return storage.encode(
            _Figures(storage.VERSION, learner.noise_share, learner.counts.pace, races)
        )


def _keys(number: int, memory: DecayedCounts) -> dict[bytes, slice]:
    starts = range(0, len(memory.names), _NAMES_PER_PAGE)
    return {_KEY.pack(_PAGE, number, at): slice(at, at + _NAMES_PER_PAGE) for at in starts}


def _pages(number: int, memory: DecayedCounts) -> dict[bytes, bytes]:
    sums = memory.sums.astype("<f4")
    return {
        key: storage.encode((storage.VERSION, memory.names[part], sums[part].tobytes()))
        for key, part in _keys(number, memory).items()
    }


def _memory(records: Mapping[bytes, bytes], number: int, race: Race) -> DecayedCounts:
    prefix = _PAGE + bytes([number])
    pages = [_decode_page(records[key]) for key in sorted(records) if key.startswith(prefix)]
    fits = all(len(page.sums) == 4 * len(MEMORIES) * len(page.names) for page in pages)
    if not (fits and len(race.merits) == len(race.variances) == len(MEMORIES)):
        raise storage.StateError("a record is damaged (remembered counts have the wrong size)")
    sums = np.frombuffer(b"".join(page.sums for page in pages), "<f4").reshape(-1, len(MEMORIES))
    return DecayedCounts([name for page in pages for name in page.names], sums, race)
