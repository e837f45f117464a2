"""What a select asks of a personal feed, which is built on top of it."""

from typing import Any, Protocol

from online_submod.kernels.arrays import Floats, Ints, Mask


class Viewer(Protocol):
    @property
    def met(self) -> Ints:
        """The rows that the user has liked, disliked or seen."""

    @property
    def met_lately(self) -> Ints:
        """The latest of them, which the list must not repeat in other words either."""


class Advice(Protocol):
    """A score in log odds for some of the rows. All others are less likely to please."""

    rows: Ints
    scores: Floats

    def reason(self, row: int) -> dict[str, Any]: ...


class Audience(Protocol):
    def viewer(self, user: object, now: float) -> Viewer: ...

    def advise(self, viewer: Any, eligible: Mask, k: int, also: Ints | None) -> Advice: ...
