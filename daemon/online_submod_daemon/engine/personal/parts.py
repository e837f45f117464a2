"""What the parts of a personal feed's state have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

import online_submod as osm
from online_submod_daemon.engine.records import RecordWriter


class Part(RecordWriter, ABC):
    """Stores some kinds of record for a personal feed. A key starts with the letter of its kind.

    Records are loaded in any order and over many calls, so a part may hold them until `settle`.
    """

    kinds: ClassVar[bytes]

    def __init__(self, feed: osm.PersonalFeed) -> None:
        super().__init__()
        self.feed = feed

    @property
    def nbytes(self) -> int:
        """The memory that the part holds, beyond that of the library's feed."""
        return 0

    @property
    def is_empty(self) -> bool:
        return next(self.dump(), None) is None

    @abstractmethod
    def dump(self) -> Iterator[tuple[bytes, bytes]]: ...

    @abstractmethod
    def load(self, key: bytes, value: bytes | None) -> None:
        """Raises `ValueError` or `StateError` if the record is damaged."""

    def settle(self) -> None:
        """Put into effect all that has been loaded."""


def numbers(stored: bytes, dtype: DTypeLike, *shape: int) -> NDArray[Any]:
    """A stored array, which must have that shape and hold only finite numbers."""
    array = np.frombuffer(bytearray(stored), dtype).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("a number is not finite")
    return array
