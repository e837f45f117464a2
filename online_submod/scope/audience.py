"""What a select asks of a personal feed, which is built on top of it."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.store.table import Id

Hiding = float | Mapping[str, float]
"""For how many seconds an item stays out after the user met it: in all, or by action."""


class Viewer(Protocol):
    met: Ints
    """The rows that stay out because the visitor has liked, disliked or seen them."""
    met_lately: Ints
    """The latest of them, which the list must not repeat in other words either."""


class Advice(Protocol):
    """Some rows, best first, with scores in log odds. All others are less likely to please."""

    rows: Ints
    scores: Floats

    @property
    def to_taste(self) -> Ints:
        """The rows that the visitor's own history speaks for."""

    def widen(self, allowed: Mask) -> bool:
        """Add the best of these rows. Returns whether any was new."""

    def reason(self, row: int) -> dict[str, Any]: ...


class Audience(Protocol):
    def knows(self, id: Id) -> bool:
        """Whether the item is live, or feedback has named it."""

    def viewer(
        self, user: object, now: float, recent: Sequence[Id], hiding: Hiding, focused: bool
    ) -> Viewer:
        """If it is `focused`, the user's history counts for little beside `recent`."""

    def advise(
        self, viewer: Any, eligible: Mask, k: int, taste_places: int, also: Ints | None
    ) -> Advice: ...
