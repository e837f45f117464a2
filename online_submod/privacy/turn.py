"""What a private method is given at the start of an epoch, and what it returns."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from online_submod.online.rules import Rules
from online_submod.privacy.accountant import Accountant
from online_submod.privacy.jobs import WindowJobs
from online_submod.privacy.randomness import Randomness
from online_submod.store.table import Id, Table


class Turn(NamedTuple):
    """All is public but `windows` and `randomness`. `shown` is the list of the epoch that ended."""

    items: Table
    rules: Rules
    accountant: Accountant
    windows: Mapping[int, WindowJobs]
    randomness: Randomness
    shown: list[Id]
    ended: float
    """When that epoch ended. The clock may have skipped from there to `now`."""
    now: float


class Choice(NamedTuple):
    """An order of items, and the share of its list that feedback did not decide, if known."""

    ids: list[Id]
    noise_share: float | None


class Method(Protocol):
    """A way from the retained jobs to an epoch's list."""

    def next_list(self, turn: Turn) -> Choice:
        """Pay the accountant, then draw. It must not fail, or the draw could be had again."""
