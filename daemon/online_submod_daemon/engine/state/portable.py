"""Values that have the same format in state records and in the packs that shards exchange."""

from typing import Annotated

from msgspec import Meta, Struct

import online_submod as osm
from online_submod.personal import Strength
from online_submod_daemon.engine.state.storage import Seconds
from online_submod_daemon.protocol.limits import MAX_ARMS

SumsByArm = Annotated[list[osm.ArmSums], Meta(min_length=MAX_ARMS, max_length=MAX_ARMS)]
"""An experiment's sums, indexed by arm and padded to the most arms that there can be."""


class StoredRun(Struct, array_like=True, gc=False):
    """Consecutive entries of a history that differ only in their items."""

    time: Seconds
    visit: Annotated[int, Meta(gt=-(2**61), lt=2**62)]
    strength: Strength
    action: str
    times: Annotated[int, Meta(ge=1, le=255)]
    marks: Annotated[int, Meta(ge=0, le=3)] | bool
    ids: list[str]
