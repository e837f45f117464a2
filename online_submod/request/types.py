"""The kinds of value in a request: as JSON has them, their one form, and their checks."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from online_submod.inputs import checks
from online_submod.inputs.vectors import as_numbers
from online_submod.kernels.arrays import Floats

Name = str | int  # An integer means its decimal text.
Vector = list[float] | bytes  # Numbers, or base64 of little-endian float32.
Share = Annotated[float, Meta(ge=0, le=1)]
Amount = Annotated[float, Meta(ge=0)]
Count = Annotated[int, Meta(ge=1, le=2**31 - 1)]
Cap = Annotated[int, Meta(ge=0, le=2**31 - 1)]
Weights = dict[str, Amount] | list[Name]
Candidates = dict[str, float] | list[Name]
Filter = dict[str, list[Name] | Name]

_MAX_WEIGHT = 1e100

count = checks.count


def share(name: str, value: Any) -> float:
    return checks.number(name, value, 0, 1)


def vector(name: str, value: Any) -> Floats:
    numbers = np.frombuffer(value, "<f4") if type(value) is bytes else value
    return as_numbers(numbers, name, 1, np.float64).copy()


def weights(name: str, value: Any) -> dict[str, float]:
    return checks.topic_weights(value, _MAX_WEIGHT)


def as_shares(value: Mapping[str, float] | list[Name]) -> dict[str, float]:
    """A share for each name; a list gives each of its names 1."""
    return dict.fromkeys(map(str, value), 1.0) if isinstance(value, list) else dict(value)


def as_texts(value: Any) -> Any:
    return list(map(str, value)) if isinstance(value, list) else value


def as_labels(value: Filter) -> dict[str, list[str]]:
    return {
        key: as_texts(each if isinstance(each, list) else [each]) for key, each in value.items()
    }
