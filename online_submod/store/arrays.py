"""Fills an empty table from a caller's arrays, each with one entry per row."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from online_submod.errors import InputError
from online_submod.inputs import checks, frames
from online_submod.store.item_checks import in_row_order
from online_submod.store.rows import Rows, check_length
from online_submod.store.table import Id, Table

Topics = Mapping[str, float] | Iterable[str]


def fill_table(
    items: Table,
    count: int,
    own_index: Any,
    ids: Sequence[Id] | None,
    scores: ArrayLike | None,
    topics: Sequence[Topics] | None,
    groups: Mapping[str, ArrayLike] | ArrayLike | None,
    costs: ArrayLike | None,
    numbers: Mapping[str, ArrayLike] | None,
    published_at: ArrayLike | None,
) -> None:
    """Write every column but the vectors. `own_index` is the vectors' pandas index, or None."""
    names = range(count) if ids is None else in_row_order(ids, own_index)
    check_length("ids", len(names), count)
    items.reserve(count)
    for id in names:
        checks.item_id(id)
        if id in items.row_of:
            raise InputError("invalid_value", f"ids holds {id!r:.60} twice")
        items.claim(id)
    rows = Rows(items, frames.index_of(ids) if own_index is None else own_index, ids is not None)
    if scores is not None:
        items.fill_scores(np.arange(count), rows.numbers("scores", scores).tolist())
    if published_at is not None:
        items.published[:count] = rows.times(published_at)
    if numbers is not None:
        keyed = {key: each.tolist() for key, each in rows.keyed_numbers(numbers).items()}
        for row in range(count):
            items.numbers.set(row, checks.keyed_numbers({k: v[row] for k, v in keyed.items()}))
    items.costs[:count] = 1 if costs is None else rows.numbers("costs", costs, low=0)
    items.arrivals[:count] = np.arange(count)
    if topics is not None:
        for row, weights in enumerate(rows.topics(topics)):
            items.topics.set(row, weights)
    if groups is not None:
        columns = rows.labels(groups)
        for row in range(count):
            labels = {key: each[row] for key, each in columns.items()}
            items.groups.set(row, checks.group_labels(labels))
