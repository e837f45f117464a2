"""Real embeddings: the 117,659 glosses of WordNet 3.0 (Princeton University), by wordllama."""

import os
from pathlib import Path

import numpy as np

from online_submod.inputs.text import embed
from online_submod.kernels.arrays import Floats32

FOLDER = Path(os.environ.get("WORDNET_DIR", "/usr/share/wordnet"))
PARTS = ("noun", "verb", "adj", "adv")
_CACHE = Path(__file__).parents[2] / "build" / "wordnet.npy"


def vectors(count: int | None = None, dimension: int = 256) -> Floats32:
    """Unit vectors in a fixed random order. Past the real ones, they repeat with noise.

    wordllama's embeddings are trained to be cut short, so fewer dimensions are the first ones.
    """
    real = unit_rows(_embedded()[:, :dimension])
    if count is None or count <= len(real):
        return real[:count].copy()
    return near_copies(real, count, noise=0.3)


def queries(count: int, dimension: int = 256, seed: int = 1) -> Floats32:
    """Fresh unit queries, each between two glosses."""
    real = _embedded()
    first, second = np.random.default_rng(seed).integers(len(real), size=(2, count))
    return unit_rows(unit_rows(real[first, :dimension]) + unit_rows(real[second, :dimension]) / 2)


def near_copies(originals: Floats32, count: int, noise: float) -> Floats32:
    """`count` unit vectors: the originals over and over, plus noise of about that length."""
    random = np.random.default_rng(2)
    dimension = originals.shape[1]
    copies = random.standard_normal((count, dimension), np.float32)
    copies *= noise / dimension**0.5
    for start in range(0, count, len(originals)):
        part = copies[start : start + len(originals)]
        part += originals[: len(part)]
    return unit_rows(copies)


def unit_rows(matrix: Floats32) -> Floats32:
    return matrix / np.sqrt(np.einsum("ij,ij->i", matrix, matrix))[:, None]


def glosses() -> list[str]:
    """The texts of `vectors`, in their order."""
    texts = [line.partition("|")[2].strip() for part in PARTS for line in lines(f"data.{part}")]
    return [texts[row] for row in np.random.default_rng(0).permutation(len(texts))]


def lines(file: str) -> list[str]:
    """Those of a WordNet file, without its licence."""
    if not FOLDER.is_dir():
        raise SystemExit(f"No WordNet in {FOLDER}: install wordnet-base, or set WORDNET_DIR.")
    return [line for line in (FOLDER / file).read_text().splitlines() if not line.startswith(" ")]


def _embedded() -> Floats32:
    if not _CACHE.exists():
        _CACHE.parent.mkdir(exist_ok=True)
        np.save(_CACHE, embed(glosses()))
    return np.load(_CACHE, mmap_mode="r")
