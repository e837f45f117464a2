"""What a private method is given at the start of an epoch, and what it returns."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from online_submod.online.rules import Rules
from online_submod.privacy.accountant import Accountant
from online_submod.privacy.jobs import WindowJobs
from online_submod.privacy.randomness import Randomness
from online_submod.store.table import Id, Table


class EpochStart(NamedTuple):
    """The inputs of one draw. All are public except `windows` and `randomness`."""

    items: Table
    rules: Rules
    accountant: Accountant
    windows: Mapping[int, WindowJobs]
    randomness: Randomness
    shown: list[Id]
    """The list of the epoch that has ended."""
    ended: float
    """When that epoch ended. The clock may have skipped from there to `now`."""
    now: float


class Choice(NamedTuple):
    """An order of items, and the share of its list that feedback did not decide, if known."""

    ids: list[Id]
    noise_share: float | None


class DrawMethod(Protocol):
    """A private method: it turns the retained jobs into an epoch's list."""

    def next_list(self, epoch: EpochStart) -> Choice:
        """Pay the accountant, then draw.

        This must not raise. A failure could be rolled back with its charge, and the draw could then
        be repeated without paying twice.
        """
