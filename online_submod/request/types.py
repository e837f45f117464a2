"""The types of a request's values in JSON, with their checks and their canonical forms."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct, field
from msgspec.structs import replace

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
Cosine = Annotated[float, Meta(ge=-1, le=1)]
Positive = Annotated[float, Meta(gt=0)]


class Test(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, kw_only=True):
    """Labels that an item must not have, or bounds on one of its numbers."""

    not_: list[Name] | Name | None = field(default=None, name="not")
    gt: float | None = None
    gte: float | None = None
    lt: float | None = None
    lte: float | None = None


Filter = dict[str, list[Name] | Name | Test]

_MAX_WEIGHT = 1e100

count = checks.count


def share(name: str, value: Any) -> float:
    return checks.number(name, value, 0, 1)


def duration(name: str, value: Any) -> float:
    return checks.number(name, value, 1e-9)


def vector(name: str, value: Any) -> Floats:
    numbers = np.frombuffer(value, "<f4") if type(value) is bytes else value
    return as_numbers(numbers, name, 1, np.float64).copy()


def weights(name: str, value: Any) -> dict[str, float]:
    return checks.topic_weights(value, _MAX_WEIGHT)


def as_shares(value: Mapping[str, float] | list[Name]) -> dict[str, float]:
    """Return a weight for each name. A list gives each of its names the weight 1."""
    return dict.fromkeys(map(str, value), 1.0) if isinstance(value, list) else dict(value)


def as_texts(value: Any) -> Any:
    return list(map(str, value)) if isinstance(value, list) else value


def as_labels(value: Filter) -> Filter:
    def listed(labels: list[Name] | Name) -> list[Name]:
        return list(map(str, labels if isinstance(labels, list) else [labels]))

    def tested(test: Test) -> Test:
        return test if test.not_ is None else replace(test, not_=listed(test.not_))

    return {key: tested(v) if isinstance(v, Test) else listed(v) for key, v in value.items()}
