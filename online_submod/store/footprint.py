"""About how much memory a catalogue holds, and how much an item adds."""

import math
from collections.abc import Mapping
from typing import Any

from online_submod.store.groups import as_list
from online_submod.store.sparse import most_bytes, name_bytes
from online_submod.store.table import Id

ROW_BYTES = 220  # The plain columns, and an id's place in the table of rows.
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
    """The most that these take beside the item's row: as if no other item shared a name."""
    size = name_bytes(id) + VERSION_BYTES * (version is not None)
    if topics or numbers:
        size += most_bytes([*(topics or ()), *(numbers or ())])
    for key, labels in groups.items() if groups else ():
        size += most_bytes([key, *as_list(labels)])
    return size + DEADLINE_BYTES * (expires_at is not None and expires_at < math.inf)
