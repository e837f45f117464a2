"""Means over visits, with standard errors that treat the user as the unit of sampling."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray


class Estimate(Struct, frozen=True):
    """A value and its standard error, which is None if there are fewer than two users."""

    value: float
    standard_error: float | None

    def __str__(self) -> str:
        error = "" if self.standard_error is None else f" ± {self.standard_error:.3f}"
        return f"{self.value:.3f}{error}"


def mean(values: NDArray[Any], users: Sequence[str]) -> Estimate:
    estimate = ratio(values, np.ones(len(values)), users)
    assert estimate is not None
    return estimate


def ratio(above: NDArray[Any], below: NDArray[Any], users: Sequence[str]) -> Estimate | None:
    """Estimate the ratio of two sums over the same visits, or return None if the second is 0.

    One user's visits are correlated, so their residuals are summed before they are squared. This is
    the cluster-robust standard error of a ratio estimator.
    """
    if not (total := float(below.sum())):
        return None
    value = float(above.sum()) / total
    codes: dict[str, int] = {}
    coded = [codes.setdefault(user, len(codes)) for user in users]
    if len(codes) < 2:
        return Estimate(value, None)
    residuals = np.bincount(coded, above - value * below)
    return Estimate(value, math.sqrt(len(codes) / (len(codes) - 1) * residuals @ residuals) / total)
