"""Estimates of the memory that a catalogue holds, and that an item adds."""

import math
from collections.abc import Mapping
from typing import Any

from online_submod.store.groups import as_list
from online_submod.store.sparse import most_bytes, name_bytes
from online_submod.store.table import Id

ROW_BYTES = 220  # The dense columns, and the id's entry in `Table.row_of`.
DEADLINE_BYTES = 240
VERSION_BYTES = 120


def item_bytes(
    id: Id,
    topics: Mapping[str, float] | None,
    groups: Mapping[str, Any] | None,
    numbers: Mapping[str, float] | None,
    expires_at: float | None,
    version: int | None,
) -> int:
    """Bound the memory of these fields beyond the item's row, assuming that no name is shared."""
    size = name_bytes(id) + VERSION_BYTES * (version is not None)
    if topics or numbers:
        size += most_bytes([*(topics or ()), *(numbers or ())])
    for key, labels in groups.items() if groups else ():
        size += most_bytes([key, *as_list(labels)])
    return size + DEADLINE_BYTES * (expires_at is not None and expires_at < math.inf)
