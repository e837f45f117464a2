"""What is remembered of items that have left the catalogue, so that a taste outlasts its items."""

from collections.abc import Iterator
from typing import NamedTuple

from online_submod.kernels.arrays import Floats32
from online_submod.store.sparse import most_bytes
from online_submod.store.table import Id

_TRAITS_BYTES = 400


class Traits(NamedTuple):
    """An item's direction, if it had a vector, and its labels."""

    unit: Floats32 | None
    labels: dict[str, float]

    @property
    def nbytes(self) -> int:
        vector = 0 if self.unit is None else self.unit.nbytes
        return _TRAITS_BYTES + vector + most_bytes(self.labels)


class Departed:
    def __init__(self) -> None:
        self.nbytes = 0
        self.changed: set[Id] | None = None
        """Set it to a set to collect the ids that are written or erased."""
        self._traits: dict[Id, Traits] = {}

    def __len__(self) -> int:
        return len(self._traits)

    def __iter__(self) -> Iterator[Id]:
        return iter(self._traits)

    def get(self, id: Id) -> Traits | None:
        return self._traits.get(id)

    def put(self, id: Id, traits: Traits | None) -> None:
        if (earlier := self._traits.pop(id, None)) is not None:
            self.nbytes -= earlier.nbytes
        if traits is not None:
            self._traits[id] = traits
            self.nbytes += traits.nbytes
        if self.changed is not None and (earlier or traits):
            self.changed.add(id)
