"""Numbers and vectors as people write them. A value with two readings is never guessed."""

import base64
import math
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np

from online_submod.kernels import Floats32
from online_submod_daemon.protocol.values import FLOAT32

_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?=\{mark}?\d)(\d*|[1-9]\d{{0,2}}([\{other} '’]\d{{3}})+)(\{mark}\d*)?(e[+-]?\d+)?",
        re.IGNORECASE,
    )
    for mark, other in (".,", ",.")
}
_DOUBTFUL = re.compile(r"_|\.\d{3}(?![\deE])(?<!\b0\.\d{3})")  # Such as 1.234.
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")
_BASE64 = re.compile(
    r"(?=.*[A-Za-z])(?:[A-Za-z0-9+/]{4})+(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?"
)
_WORDS = re.compile(r"[A-Z]?[a-z]+\d*")
_LONGEST_WORD = 48
_decode_numbers = msgspec.json.Decoder(list[float]).decode

# Given a text's readings by decimal mark, choose the mark, or raise a ValueError.
ChooseMark = Callable[[dict[str, float]], str]


def number_readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark, "." or ",", with which it is a number."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    return {
        mark: float(re.sub(rf"[^\deE+\-\{mark}]", "", text).replace(mark, "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


def as_number(cell: Any, choose: ChooseMark) -> float:
    """A finite number."""
    if isinstance(cell, str):
        readings = number_readings(cell)
        if not readings:
            raise ValueError("is not a number")
        values = set(readings.values())
        value = values.pop() if len(values) == 1 else readings[choose(readings)]
    elif isinstance(cell, int | float | Decimal) and not isinstance(cell, bool):
        value = float(Decimal(cell))  # An integer too large for a float becomes infinite.
    else:
        raise ValueError("is not a number")
    if not math.isfinite(value):
        raise ValueError("is not a finite number")
    return value


def as_numbers(cell: Any, choose: ChooseMark) -> Floats32:
    """A vector that the daemon will accept: finite and not zero."""
    numbers = _split_vector(cell) if isinstance(cell, str) else cell
    if isinstance(numbers, list):
        numbers = _plain(numbers) or [_component(part, choose) for part in numbers]
    elif not isinstance(numbers, np.ndarray):
        raise ValueError("is not a list of numbers")
    with np.errstate(over="ignore"):
        vector: Floats32 = np.asarray(numbers, FLOAT32)
    if not np.isfinite(vector).all():
        raise ValueError("holds a number that is not finite in 32 bits")
    if not vector.any():
        raise ValueError("is empty or all zeros, so it has no direction")
    return vector


def _plain(parts: list[Any]) -> list[float] | None:
    """The quick way, for floats and for texts that nobody would read otherwise."""
    kinds = set(map(type, parts))
    if kinds == {float}:
        return parts
    if kinds != {str} or _DOUBTFUL.search(" ".join(parts)):
        return None
    try:
        return list(map(float, parts))
    except ValueError:
        return None


def _component(part: Any, choose: ChooseMark) -> float:
    try:
        return as_number(part, choose)
    except ValueError as error:
        raise ValueError(f"holds {part!r}, which {error}") from None


def _split_vector(text: str) -> list[float] | list[str] | Floats32:
    if _BASE64.fullmatch(text) and len(raw := base64.b64decode(text)) % 4 == 0:
        vector = np.frombuffer(raw, FLOAT32)
        return [text] if _is_word(text, vector) else vector
    if "..." in text:
        raise ValueError("was cut short with '...' when it was saved; save it as a list")
    inside = text.strip("[](){} ")
    try:
        return _decode_numbers(f"[{inside}]")
    except ValueError:
        # A comma with no space after it is a decimal mark, if something else separates.
        parts = re.split(r"\s*;\s*|\s*,\s+|\s+", inside)
        if len(parts) == 1:
            parts = inside.split(",")
    try:
        return parts if "_" in inside else [float(part) for part in parts]  # float reads 1_0.
    except ValueError:
        return parts


def _is_word(text: str, decoded: Floats32) -> bool:
    """Any 16 letters are valid base64. A word shows by its spelling, or by absurd numbers."""
    if len(text) > _LONGEST_WORD or not text.isalnum() or not decoded.any():
        return False
    return bool(_WORDS.fullmatch(text)) or not 1e-9 < np.abs(decoded).max() < 1e9
