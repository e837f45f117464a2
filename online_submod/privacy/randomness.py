"""Random integers that cannot be predicted without a key, and can be repeated with it."""

import hashlib
import hmac

import numpy as np

from online_submod.kernels.arrays import Ints


class Randomness:
    """A stream of random integers: HMAC-SHA-256 of a counter.

    >>> draw = Randomness(b"secret").derive(b"home", b"epoch 7")
    >>> draw.below(10**9) == Randomness(b"secret").derive(b"home", b"epoch 7").below(10**9)
    True
    """

    def __init__(self, key: bytes) -> None:
        self._key = key
        self._blocks = 0
        self._pool = 0
        self._bits = 0

    def derive(self, *labels: bytes) -> "Randomness":
        """An independent stream that depends only on this one's key and on the labels."""
        digests = b"".join(hashlib.sha256(label).digest() for label in labels)
        return Randomness(hmac.digest(self._key, b"derive" + digests, "sha256"))

    def below(self, bound: int) -> int:
        """A uniform integer from 0 to `bound` - 1."""
        width = (bound - 1).bit_length()
        while (number := self._take(width)) >= bound:
            pass
        return number

    def many_below(self, bound: int, count: int) -> Ints:
        """`count` uniform integers below `bound` ≤ 2⁶³.

        SHAKE-128 expands 256 bits of the stream.
        """
        width = (bound - 1).bit_length()
        kind = np.min_scalar_type((1 << width) - 1).newbyteorder("<")
        numbers, missing = np.empty(count, np.int64), np.arange(count)
        while len(missing):
            stream = hashlib.shake_128(self._take(256).to_bytes(32))
            words = np.frombuffer(stream.digest(len(missing) * kind.itemsize), kind)
            numbers[missing] = words & ((1 << width) - 1)
            missing = missing[numbers[missing] >= bound]
        return numbers

    def _take(self, width: int) -> int:
        while self._bits < width:
            block = hmac.digest(self._key, b"block" + self._blocks.to_bytes(8), "sha256")
            self._blocks += 1
            self._pool |= int.from_bytes(block) << self._bits
            self._bits += 256
        number = self._pool & ((1 << width) - 1)
        self._pool >>= width
        self._bits -= width
        return number
