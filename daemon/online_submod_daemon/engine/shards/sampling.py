"""Which visits a sharded feed learns from.

Every shard applies every step, and the home learns every job of the schedule. If the feed learnt
from all visits, more shards would soon add no throughput. So a busy feed learns from a sample of
its users, whose rate is capped. Every visit still enters its user's history.
"""

import hashlib
from typing import NamedTuple


class Sample(NamedTuple):
    """A sample of `per_second` visits a second, or of the traffic of `shards` shards if larger."""

    per_second: float
    shards: float

    def holds(self, visitor: bytes, own_per_second: int, shards: int) -> bool:
        """Whether the visitor is in the sample. A shard assumes that the others are as busy."""
        share = max(self.shards, self.per_second / max(own_per_second, 1)) / shards
        return int.from_bytes(hashlib.blake2b(visitor, digest_size=4).digest()) < share * 2**32


COUNTED = Sample(per_second=400, shards=4)
"""The visits that train the counts, the links and the blend."""
SCHEDULED = Sample(per_second=100, shards=1)
"""The visits that train the schedule. They are a subset of `COUNTED`."""
