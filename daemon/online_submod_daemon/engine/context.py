"""What the parts of a feed share."""

from collections.abc import Mapping
from typing import NamedTuple

import online_submod as osm
from online_submod_daemon.engine.pace import Pace
from online_submod_daemon.engine.shards.shard import Shard
from online_submod_daemon.engine.state.memory import Memory
from online_submod_daemon.protocol.limits import Limits


class FeedContext(NamedTuple):
    """Every part may read these. Only `FeedItems` adds, changes or removes items of `catalog`.

    `ledgers` holds, by feed name, the privacy budget that dropped private feeds had spent.
    """

    name: str
    catalog: osm.Catalog
    limits: Limits
    privacy_key: bytes | None
    memory: Memory
    ledgers: Mapping[str, bytes]
    pace: Pace
    shard: Shard
