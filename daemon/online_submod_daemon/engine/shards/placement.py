"""Which partition has a feed, and which has each of its users."""

import functools
from typing import NamedTuple, TypeVar

import numpy as np
from aiokafka.partitioner import murmur2
from numpy.typing import NDArray

from online_submod.personal import USER_KEY_BYTES, user_key

HOME = 0
"""The number of the shard on a feed's home partition."""
HISTORY_KEY_BYTES = USER_KEY_BYTES + 4

_Hashes = TypeVar("_Hashes", int, NDArray[np.int64])


def key_hash(key: str) -> int:
    """The hash that Kafka's Java producer takes modulo the number of partitions."""
    return int(murmur2(key.encode(errors="surrogatepass"))) & 0x7FFFFFFF


@functools.lru_cache(maxsize=16_384)
def home_partition(feed: str, partitions: int) -> int:
    return key_hash(feed) % partitions


def history_key(user: str) -> bytes:
    """The user's `user_key` and then their `key_hash`.

    No user's name is stored, so the second part is what tells a stored history's shard.
    """
    return user_key(user) + key_hash(user).to_bytes(4)


def hash_in(key: bytes) -> int:
    """The `key_hash` in a `history_key`."""
    return int.from_bytes(key[USER_KEY_BYTES:HISTORY_KEY_BYTES])


class Assignment(NamedTuple):
    """The partition that an engine folds, and the number of partitions in the topic."""

    partition: int
    partitions: int


class Spread(NamedTuple):
    """A feed's shards, which lie on its home partition and those that follow it.

    With as many shards as partitions, a user's is where Java's producer puts that key:

    >>> Spread(home=2, shards=6, partitions=6).of_user(hashed=604)
    4
    """

    home: int
    shards: int
    partitions: int

    @classmethod
    def of(cls, feed: str, shards: int, partitions: int) -> "Spread":
        return cls(home_partition(feed, partitions), shards, partitions)

    def partition_of(self, shard: int) -> int:
        return (self.home + shard) % self.partitions

    def shard_on(self, partition: int) -> int | None:
        shard = (partition - self.home) % self.partitions
        return shard if shard < self.shards else None

    def shard_of(self, hashed: _Hashes) -> _Hashes:
        """The shard of the user with this `key_hash`, or of each user in an array of them.

        >>> Spread(home=2, shards=3, partitions=6).shard_of(np.array([0, 604])).tolist()
        [1, 2]
        """
        return (hashed - self.home) % self.shards

    def of_user(self, hashed: int) -> int:
        """The partition of the user with this `key_hash`."""
        return self.partition_of(self.shard_of(hashed))
