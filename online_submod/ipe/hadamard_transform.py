"""The randomised Hadamard transform: a stack of blocks H·Dⱼ·x, with random signs in each Dⱼ.

H is the unnormalised ±1 Hadamard matrix, so over each block the mean square of H·Dⱼ·x is
exactly |x|². The signs spread that length evenly, even that of a one-hot vector.
"""

import numpy as np

from online_submod.kernels.arrays import Floats, Floats32
from online_submod.kernels.jit import kernel


class HadamardTransform:
    """Maps vectors of `dimension` numbers to `blocks` blocks of `width` numbers."""

    def __init__(self, dimension: int, blocks: int, rng: np.random.Generator) -> None:
        self.dimension = dimension
        self.blocks = blocks
        self.width = padded(dimension)
        self.signs = rng.choice(np.array([-1, 1], np.float32), size=(blocks, dimension))

    def vectors(self, vectors: Floats | Floats32) -> Floats32:
        """Return each vector's stack of blocks·width numbers, independent of the other vectors."""
        stacks = np.zeros((len(vectors), self.blocks, self.width), np.float32)
        stacks[:, :, : self.dimension] = vectors[:, None, :]
        stacks[:, :, : self.dimension] *= self.signs
        walsh_hadamard(stacks.reshape(-1, self.width))
        return stacks.reshape(len(vectors), self.blocks * self.width)

    def matrix(self, matrix: Floats) -> Floats32:
        """Return the blocks (H·Dⱼ)·M·(H·Dⱼ)ᵀ of a symmetric M.

        This is the same transform one size up, (H⊗H)·(Dⱼ⊗Dⱼ)·vec(M). For M = uuᵀ, entry (j, r, c)
        is the product of entries r and c of block j of u, so uuᵀ never has to be formed.
        """
        blocks = np.zeros((self.blocks, self.width, self.width), np.float32)
        for block, signs in zip(blocks, self.signs, strict=True):
            block[: self.dimension, : self.dimension] = matrix * np.outer(signs, signs)
            _transform_columns(block)
            block[:] = block.T.copy()
            _transform_columns(block)
        return blocks


def padded(dimension: int) -> int:
    """The first power of two that is at least `dimension`."""
    return 1 << (dimension - 1).bit_length()


@kernel
def walsh_hadamard(rows: Floats32) -> None:
    """Replace each row x by H·x, in width·log₂(width) additions."""
    width = rows.shape[1]
    for i in range(len(rows)):
        row = rows[i]
        half = 1
        while half < width:
            for start in range(0, width, 2 * half):
                for j in range(start, start + half):
                    row[j], row[j + half] = row[j] + row[j + half], row[j] - row[j + half]
            half *= 2


@kernel
def _transform_columns(block: Floats32) -> None:
    """Replace a block B by H·B. Whole rows are added, so every stage vectorises."""
    half = 1
    while half < len(block):
        for start in range(0, len(block), 2 * half):
            for r in range(start, start + half):
                upper, lower = block[r], block[r + half]
                for c in range(len(upper)):
                    upper[c], lower[c] = upper[c] + lower[c], upper[c] - lower[c]
        half *= 2
