"""How much of its users' histories a feed keeps."""

import math

from msgspec import Struct

from online_submod.errors import InputError
from online_submod.inputs import checks

MAX_LENGTH = 10_000


class Retention(Struct, frozen=True, kw_only=True):
    """Bounds on the histories. Past `max_users`, the user who was away longest is erased.

    What a history has taught the feed stays in the counts when the history is cut or expires.
    """

    max_length: int = 1000
    """The most entries that a history keeps of each kind: likes, dislikes and views."""
    max_age_s: float | None = None
    max_users: int = 1_000_000

    def __post_init__(self) -> None:
        if not 1 <= checks.count("max_length", self.max_length) <= MAX_LENGTH:
            raise InputError("out_of_range", f"max_length must be from 1 to {MAX_LENGTH}")
        if not checks.count("max_users", self.max_users):
            raise InputError("out_of_range", "max_users must be 1 or more")
        if self.max_age_s is not None:
            checks.number("max_age_s", self.max_age_s, 0)

    def oldest(self, now: float) -> float:
        """The time of the oldest entry that still counts."""
        return -math.inf if self.max_age_s is None else float(now - self.max_age_s)
