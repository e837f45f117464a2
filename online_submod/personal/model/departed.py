"""Vectors and labels of items that left the catalogue, so that past likes still give a taste."""

from collections.abc import Iterator
from typing import NamedTuple

from online_submod.kernels.arrays import Floats32
from online_submod.store.sparse import most_bytes
from online_submod.store.table import Id

_TRAITS_BYTES = 400


class Traits(NamedTuple):
    """An item's unit vector, if it had a vector, and its labels."""

    unit: Floats32 | None
    labels: dict[str, float]

    @property
    def nbytes(self) -> int:
        vector = 0 if self.unit is None else self.unit.nbytes
        return _TRAITS_BYTES + vector + most_bytes(self.labels)


class Departed:
    """The traits of the liked or disliked items that are no longer live, by id."""

    def __init__(self) -> None:
        self.nbytes = 0
        self.changed: set[Id] | None = None
        """If a caller sets this to a set, each id that is written or erased is added to it."""
        self._traits: dict[Id, Traits] = {}

    def __len__(self) -> int:
        return len(self._traits)

    def __iter__(self) -> Iterator[Id]:
        return iter(self._traits)

    def get(self, id: Id) -> Traits | None:
        return self._traits.get(id)

    def put(self, id: Id, traits: Traits | None) -> None:
        """Store an item's traits, or erase them if `traits` is None."""
        if (earlier := self._traits.pop(id, None)) is not None:
            self.nbytes -= earlier.nbytes
        if traits is not None:
            self._traits[id] = traits
            self.nbytes += traits.nbytes
        if self.changed is not None and (earlier or traits):
            self.changed.add(id)
