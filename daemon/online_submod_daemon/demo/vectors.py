"""Vectors for films, which join a part for genres with a part for titles or for the audience."""

import re
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from online_submod.kernels import Floats32

_DIRECTIONS = 24
_MINOR_WEIGHT = 0.5


def from_titles(names: Sequence[str], genres: Sequence[list[str]]) -> Floats32:
    """Vectors that need no feedback. Films of the same genres are near, and sequels nearer."""
    words = np.zeros((len(names), _DIRECTIONS))
    for row, name in enumerate(names):
        for word in re.findall(r"\w{4,}", name.lower()) or [name]:
            words[row] += np.random.default_rng(zlib.crc32(word.encode())).normal(size=_DIRECTIONS)
    return _unit(np.hstack([_MINOR_WEIGHT * _unit(words), _of_genres(genres)]))


def from_audience(ratings: Floats32, genres: Sequence[list[str]]) -> Floats32:
    """Vectors in which films with the same raters are near.

    `ratings` is a matrix of films by users, with 0 where there is no rating.
    """
    matrix = ratings / np.sqrt(np.count_nonzero(ratings, axis=0)).astype(np.float32)
    directions = np.linalg.eigh(matrix.T @ matrix).eigenvectors
    # The top eigenvector is left out. It measures popularity, and would make all famous films
    # alike.
    tastes = _unit(matrix @ directions[:, -_DIRECTIONS - 1 : -1])
    return _unit(np.hstack([tastes, _MINOR_WEIGHT * _of_genres(genres)]))


def _of_genres(genres: Sequence[list[str]]) -> Floats32:
    """One dimension for each genre, and one for having none, so that no vector is zero."""
    names = sorted({name for own in genres for name in own})
    return _unit(np.array([[not own, *(name in own for name in names)] for own in genres]))


def _unit(vectors: Any) -> Floats32:
    """Scale each row to unit length. Rows of zeros stay as they are."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.asarray(vectors / np.where(lengths, lengths, 1), np.float32)
