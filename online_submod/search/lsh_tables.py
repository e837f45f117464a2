"""Hash tables that find the unit vectors u for which uuᵀ points the way of a matrix M.

A bit is the side of a random hyperplane (Charikar, 2002), so two matrices at angle θ agree on
it with probability about 1 − θ/π. The hyperplane is sparse, in the basis of the randomised
Hadamard transform (Ailon and Chazelle, 2006), where a coordinate of uuᵀ is the product of two
of u's. So uuᵀ is never formed, and a row costs the same memory in every dimension.
"""

import math

import numpy as np
from numpy.typing import NDArray

from online_submod.ipe.hadamard_transform import HadamardTransform
from online_submod.kernels.arrays import Floats, Floats32, Ints, Mask, grown, roomier
from online_submod.kernels.jit import kernel

Links = NDArray[np.int32]
Codes = NDArray[np.uint16]

BITS = 10
_BLOCKS = 2
_TERMS = 32
_END = -1

# Sparse hyperplanes miss a little more often than the formula for dense ones says.
_MARGIN = 1.25


def tables_needed(tau: float, delta: float) -> int:
    """Return enough tables to miss a row at cosine `tau` with probability at most `delta`."""
    collision = (1 - math.acos(tau) / math.pi) ** BITS
    return math.ceil(_MARGIN * math.log(delta) / math.log1p(-collision))


def table_bytes(rows: int, tables: int) -> int:
    """Return the memory of a 2-byte code and two 4-byte links for each row and table."""
    return rows * tables * 10


class LshTables:
    """Each bucket is a doubly linked list of rows, so a change costs one step per table."""

    def __init__(self, dimension: int, tables: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self._transform = HadamardTransform(dimension, _BLOCKS, rng)
        width, shape = self._transform.width, (tables, BITS, _TERMS)
        starts = width * rng.integers(_BLOCKS, size=shape)
        self._left: Ints = starts + rng.integers(width, size=shape)
        self._right: Ints = starts + rng.integers(width, size=shape)
        self._normals: Floats32 = rng.standard_normal(shape, np.float32)

        self._heads: Links = np.full((tables, 1 << BITS), _END, np.int32)
        self._links: Links = np.zeros((0, tables, 2), np.int32)
        self._codes: Codes = np.zeros((0, tables), np.uint16)
        self._inserted: Mask = np.zeros(0, np.bool_)

    def reserve(self, rows: int) -> None:
        """Make room for row numbers below `rows`."""
        if rows > len(self._inserted):
            capacity = max(rows, roomier(len(self._inserted)))
            self._links = grown(self._links, capacity)
            self._codes = grown(self._codes, capacity)
            self._inserted = grown(self._inserted, capacity)

    def update(self, rows: Ints, units: Floats) -> None:
        """Insert or replace distinct rows."""
        self.delete(rows)
        stacks = self._transform.vectors(units)
        self._codes[rows] = hash_rows(stacks, self._left, self._right, self._normals)
        link(self._heads, self._links, self._codes, rows)
        self._inserted[rows] = True

    def delete(self, rows: Ints) -> None:
        unlink(self._heads, self._links, self._codes, rows[self._inserted[rows]])
        self._inserted[rows] = False

    def colliding(self, matrix: Floats) -> Mask:
        """Return a mask of the rows that share any bucket with the symmetric `matrix`."""
        blocks = self._transform.matrix(matrix)
        width = self._transform.width
        terms = self._normals * blocks.reshape(-1, width)[self._left, self._right % width]
        codes = (terms.sum(axis=2) > 0) @ (1 << np.arange(BITS))
        return members(self._heads, self._links, codes)


@kernel
def hash_rows(stacks: Floats32, left: Ints, right: Ints, normals: Floats32) -> Codes:
    """Hash in strict floating point, so no bit depends on which rows are hashed together."""
    codes = np.zeros((len(stacks), len(left)), np.uint16)
    for row in range(len(stacks)):
        stack = stacks[row]
        for table in range(len(left)):
            code = 0
            for bit in range(BITS):
                side = np.float32(0)
                for t in range(_TERMS):
                    a, b = np.uint64(left[table, bit, t]), np.uint64(right[table, bit, t])
                    side += normals[table, bit, t] * (stack[a] * stack[b])
                code |= int(side > 0) << bit
            codes[row, table] = code
    return codes


@kernel
def link(heads: Links, links: Links, codes: Codes, rows: Ints) -> None:
    """Put each row first in its buckets. `links` holds the row before, then the row after."""
    for row in rows:
        for table in range(len(heads)):
            after = heads[table, codes[row, table]]
            links[row, table, 0], links[row, table, 1] = _END, after
            if after != _END:
                links[after, table, 0] = row
            heads[table, codes[row, table]] = row


@kernel
def unlink(heads: Links, links: Links, codes: Codes, rows: Ints) -> None:
    for row in rows:
        for table in range(len(heads)):
            before, after = links[row, table, 0], links[row, table, 1]
            if before == _END:
                heads[table, codes[row, table]] = after
            else:
                links[before, table, 1] = after
            if after != _END:
                links[after, table, 0] = before


@kernel
def members(heads: Links, links: Links, codes: Ints) -> Mask:
    """Return a mask of the rows that are in bucket `codes[table]` of any table."""
    found = np.zeros(len(links), np.bool_)
    for table in range(len(heads)):
        row = heads[table, codes[table]]
        while row != _END:
            found[row] = True
            row = links[row, table, 1]
    return found
