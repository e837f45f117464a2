"""A batch of items in columnar form, which is the fastest way to load a catalogue."""

import math
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np

from online_submod.inputs.vectors import as_matrix
from online_submod.kernels.arrays import Floats32, Ints
from online_submod.store.table import Id, Item, Table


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


def fill_rows(items: Table, claimed: list[int], columns: Columns) -> Ints:
    """Write every table column but the vectors to newly claimed rows, and return those rows."""
    for row, topics in compress(zip(claimed, columns.topics, strict=True), columns.topics):
        items.topics.set(row, topics)
    for row, groups in compress(zip(claimed, columns.groups, strict=True), columns.groups):
        items.groups.set(row, groups)
    for row, numbers in compress(zip(claimed, columns.numbers, strict=False), columns.numbers):
        items.numbers.set(row, numbers)
    rows = np.array(claimed, np.int64)
    items.fill_scores(rows, columns.scores)
    items.costs[rows], items.published[rows] = columns.costs, columns.published or -math.inf
    items.arrivals[rows] = columns.arrivals
    return rows
