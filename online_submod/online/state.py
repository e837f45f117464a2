"""The state from which another `OnlineGreedy` can resume. These fields are a stored format."""

from typing import Annotated

from msgspec import Meta, Struct

from online_submod.online.forecast import Fit
from online_submod.online.hedge import SlotState
from online_submod.online.schedule import EVERY_ARRIVAL, OWN_TERMS
from online_submod.online.window import NO_LEADER, WHOLE_LIST
from online_submod.request import Share

_Serial = Annotated[int, Meta(ge=0, lt=2**62)]


class SavedJob(Struct, array_like=True, gc=False):
    """A job of the window. It names evidence by key, since indexes differ after a restore.

    `unattainable` holds indexes into `keys`. The fields after it are the last four of `Facts`.
    """

    keys: list[_Serial | str]
    weights: list[Share]
    share: Annotated[float, Meta(ge=0.5, le=1)]
    reward: Share
    unattainable: tuple[_Serial, ...] = ()
    edition: Annotated[int, Meta(ge=OWN_TERMS, lt=2**62)] = 0
    arrivals: Annotated[int, Meta(ge=0, le=EVERY_ARRIVAL)] = EVERY_ARRIVAL
    size: Annotated[int, Meta(ge=WHOLE_LIST, lt=2**62)] = WHOLE_LIST
    leader: Annotated[float, Meta(ge=NO_LEADER, le=1)] = NO_LEADER

    def __post_init__(self) -> None:
        if len(self.keys) != len(self.weights):  # A kernel reads both without bounds checks.
            raise ValueError("a job needs one weight for each key")
        if self.unattainable and max(self.unattainable) >= len(self.keys):
            raise ValueError("a job marks a key that it does not have")


class GreedyState(Struct, array_like=True):
    """All that `OnlineGreedy` holds apart from its evidence and its jobs."""

    draws: _Serial
    era: _Serial
    fit: Fit
    slots: SlotState
    edition: _Serial = 0

    def __post_init__(self) -> None:
        if len(self.slots.hedging) != len(self.slots.earned):
            raise ValueError("the slots disagree in number")
