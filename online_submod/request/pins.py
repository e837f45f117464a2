"""`pin`: items at fixed positions of the first page. A run takes them before any other."""

from collections.abc import Iterator, Mapping
from itertools import chain, count, filterfalse
from typing import Any

import numpy as np

from online_submod.errors import InputError
from online_submod.inputs import checks, frames
from online_submod.scope.scope import Scope


def pin_items(given: Any, scope: Scope) -> None:
    positions = {
        id: checks.count("a position in pin", position)
        for id, position in frames.as_mapping("pin", given).items()
    }
    if 0 in positions.values():
        raise InputError("out_of_range", "positions in pin count from 1")
    if len({*positions.values()}) < len(positions):
        raise InputError("invalid_value", "pin gives one position to two items")
    if scope.earlier is not None:
        return
    excluded = np.zeros(scope.items.rows, np.bool_)
    excluded[scope.barred.get("exclude", [])] = True
    for id, position in sorted(positions.items(), key=lambda pin: pin[1]):
        if (row := scope.rows.first("pin", id)) is None:
            scope.warn("ignored_field", f"{frames.quote(id)} is not a live item")
        elif position > scope.k:
            scope.warn("ignored_field", f"position {position} is past k, which is {scope.k}")
        elif not excluded[row]:
            scope.pins[position - 1] = row


def positions(pins: Mapping[int, int]) -> Iterator[int]:
    """Yield the list position of each pick of a run: first the pins', then the free ones."""
    return chain(pins, filterfalse(pins.__contains__, count()))
