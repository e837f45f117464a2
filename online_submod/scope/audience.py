"""The interface through which a select uses a personal feed, which lies in a higher layer."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.store.table import Id

Hiding = float | Mapping[str, float]
"""For how many seconds an item is hidden after the user's action on it: one value, or by action."""


class VisitorHistory(Protocol):
    """What the rules need from one visitor's history. `personal.viewer.Viewer` implements it."""

    met: Ints
    """The rows that are hidden because the visitor has liked, disliked or seen them."""
    met_lately: Ints
    """The most recent rows of `met`. The similarity rules keep the list away from these too."""


class PersonalRanking(Protocol):
    """The advisers' candidates for one visitor. `personal.advice.Advice` implements it.

    `rows` are best first, and `scores` are their log odds of being liked. Every other row ranks
    below them.
    """

    rows: Ints
    scores: Floats

    @property
    def to_taste(self) -> Ints:
        """The rows that the visitor's own history supports, which count towards `taste`."""

    def widen(self, allowed: Mask) -> bool:
        """Add the best candidates among the `allowed` rows. Returns whether any was new."""

    def reason(self, row: int) -> dict[str, Any]:
        """Return the fields that `explain` adds to this row's `why`."""


class Audience(Protocol):
    """A source of personal rankings. `PersonalFeed` implements it."""

    def knows(self, id: Id) -> bool:
        """Whether the item is live, or feedback has named it."""

    def viewer(
        self, user: object, now: float, recent: Sequence[Id], hiding: Hiding, focused: bool
    ) -> VisitorHistory:
        """Read the user's history and add `recent`, which outweighs the rest if `focused`."""

    def advise(
        self, viewer: Any, eligible: Mask, k: int, taste_quota: int, also: Ints | None, /
    ) -> PersonalRanking:
        """Rank the advisers' candidates among the `eligible` rows, and the rows in `also`.

        The first `k` include `taste_quota` rows of `to_taste`, if there are that many.
        """
