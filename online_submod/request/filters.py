"""`filter`: for each group key, the labels that an item must have one of."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from online_submod.errors import InputError
from online_submod.inputs import checks, frames
from online_submod.request.scope import Condition, Labels, Scope


def require_labels(given: Any, scope: Scope) -> None:
    for key, labels in _by_key(given).items():
        scope.conditions.append(_has_one_of(scope.groups(key), key, labels))


def _has_one_of(groups: Labels, key: str, labels: list[Hashable]) -> Condition:
    """A missing value among `labels` stands for the items that have no label."""
    present = [label for label in labels if not frames.is_missing(label)]
    checks.hashable("each label in filter", present)
    codes = groups.codes(present) + [-1] * (len(present) < len(labels))
    return lambda rows: np.isin(groups.labels(key, rows), codes)


def _by_key(given: Any) -> dict[str, list[Hashable]]:
    if isinstance(given, list | tuple) and not given:
        return {}
    if isinstance(given, Mapping) or not _is_mask(frames.listed("filter", given)):
        keyed = frames.as_mapping("filter", given)
        wanted = {key: frames.listed("filter", labels) for key, labels in keyed.items()}
        if not any(map(_is_mask, wanted.values())):
            return wanted
    raise InputError("invalid_value", "filter takes labels; pass a mask as candidates")


def _is_mask(labels: list[Any]) -> bool:
    """True and False can be labels, but there are only two of them."""
    return len(labels) > 2 and frames.is_mask(labels)
