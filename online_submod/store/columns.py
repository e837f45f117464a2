"""Many items, field by field: the form in which a catalogue takes them in fastest."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

from online_submod.inputs.vectors import as_matrix
from online_submod.kernels.arrays import Floats32
from online_submod.store.table import Id, Item


class Columns(NamedTuple):
    """Items with distinct ids. `vectors` has a row for each one that is `embedded`.

    The last three columns may be left empty.
    """

    ids: Sequence[Id]
    embedded: Sequence[bool]
    vectors: Floats32
    scores: Sequence[float]
    topics: Sequence[Mapping[str, float]]
    groups: Sequence[Mapping[str, Any]]
    costs: Sequence[float]
    expiries: Sequence[float]
    arrivals: Sequence[int]
    numbers: Sequence[Mapping[str, float]] = ()
    published: Sequence[float] = ()
    versions: Sequence[int | None] = ()

    @classmethod
    def of(cls, items: Sequence[Item]) -> Self:
        ids, vectors, *others = zip(*items, strict=True)
        matrix = as_matrix([vector for vector in vectors if vector is not None])
        return cls(ids, [vector is not None for vector in vectors], matrix, *others)
