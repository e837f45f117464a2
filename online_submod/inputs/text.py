"""Embeds text with the small model that ships inside the wordllama package. Nothing is fetched."""

import logging
from functools import cache
from pathlib import Path
from typing import Any

from online_submod.errors import InputError
from online_submod.kernels.arrays import Floats32

# A batch is padded to its longest text, so one very long text would take the memory of many.
MAX_CHARACTERS = 4000
DIMENSION = 256


def embed(texts: list[str]) -> Floats32:
    """Return a unit vector of 256 numbers for each text. No text may be empty."""
    vectors: Floats32 = _model().embed([text[:MAX_CHARACTERS] for text in texts], norm=True)
    return vectors


def text_vector(name: str, text: Any, dimension: int | None = None) -> Floats32:
    check_text(name, text, dimension)
    vector: Floats32 = embed([text.strip()])[0]
    return vector


def check_text(name: str, text: Any, dimension: int | None) -> None:
    if not isinstance(text, str) or not text.strip():
        raise InputError("invalid_value", f"{name} must be text that is not blank")
    if dimension not in (None, DIMENSION):
        raise InputError(
            "dimension_mismatch",
            f"{name} is embedded as {DIMENSION} numbers, and the items' vectors have {dimension}",
        )


@cache
def _model() -> Any:
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    try:
        import wordllama
    except ImportError:
        raise InputError(
            "unsupported", "embedding needs an extra: pip install 'online-submod[embed]'"
        ) from None
    finally:  # Importing wordllama configures the root logger, so undo that.
        root.handlers[:] = handlers
        root.setLevel(level)
    folder = Path(wordllama.__file__).parent
    return wordllama.WordLlama.load(cache_dir=folder, disable_download=True)
