"""The fields of a request, and one file for each rule that they set."""

from online_submod.request.fields import DEFAULTABLE, DEFAULTS, Request, canonical
from online_submod.request.types import (
    Amount,
    Count,
    Name,
    Positive,
    Share,
    Test,
    Vector,
    as_shares,
)

__all__ = [
    "DEFAULTABLE",
    "DEFAULTS",
    "Amount",
    "Count",
    "Name",
    "Positive",
    "Request",
    "Share",
    "Test",
    "Vector",
    "as_shares",
    "canonical",
]
