"""Parse numbers and vectors, with either decimal mark. An ambiguous value is never guessed."""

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

# The pattern of a number, for each decimal mark. Thousands may be separated by the other mark, a
# space or an apostrophe.
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?=\{mark}?\d)(\d*|[1-9]\d{{0,2}}([\{other} '’]\d{{3}})+)(\{mark}\d*)?(e[+-]?\d+)?",
        re.IGNORECASE,
    )
    for mark, other in (".,", ",.")
}
# Text that `float` accepts but may misread: 1_0, and 1.234, whose point may separate thousands.
_DOUBTFUL = re.compile(r"_|\.\d{3}(?![\deE])(?<!\b0\.\d{3})")
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")  # Accountants write -5 as (5) or 5-.
_BASE64 = re.compile(
    r"(?=.*[A-Za-z])(?:[A-Za-z0-9+/]{4})+(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?"
)
_WORDS = re.compile(r"[A-Z]?[a-z]+\d*")
_LONGEST_WORD = 48
_decode_numbers = msgspec.json.Decoder(list[float]).decode

# Called for an ambiguous number, with its value under each decimal mark. It returns "." or ",", or
# raises `ValueError`.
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
    """Parse a cell as a finite number."""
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
    """Parse a cell as a vector that the daemon will accept: finite in 32 bits, and not zero."""
    numbers = _split_vector(cell) if isinstance(cell, str) else cell
    if isinstance(numbers, list):
        numbers = _unambiguous_floats(numbers) or [_component(part, choose) for part in numbers]
    elif not isinstance(numbers, np.ndarray):
        raise ValueError("is not a list of numbers")
    with np.errstate(over="ignore"):
        vector: Floats32 = np.asarray(numbers, FLOAT32)
    if not np.isfinite(vector).all():
        raise ValueError("holds a number that is not finite in 32 bits")
    if not vector.any():
        raise ValueError("is empty or all zeros, so it has no direction")
    return vector


def _unambiguous_floats(parts: list[Any]) -> list[float] | None:
    """Convert the parts with `float` if none is ambiguous, or else return None.

    That is several times faster than matching the patterns against each component.
    """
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
    """Decode base64 or split a list. Parts that `float` cannot read are returned as text."""
    if _BASE64.fullmatch(text) and len(raw := base64.b64decode(text)) % 4 == 0:
        vector = np.frombuffer(raw, FLOAT32)
        return [text] if _is_word(text, vector) else vector
    if "..." in text:
        raise ValueError("was cut short with '...' when it was saved; save it as a list")
    inside = text.strip("[](){} ")
    try:
        return _decode_numbers(f"[{inside}]")
    except ValueError:
        # If the text has other separators, a comma with no space after it is a decimal mark.
        parts = re.split(r"\s*;\s*|\s*,\s+|\s+", inside)
        if len(parts) == 1:
            parts = inside.split(",")
    try:
        # `float` would read 1_0 as 10.
        return parts if "_" in inside else [float(part) for part in parts]
    except ValueError:
        return parts


def _is_word(text: str, decoded: Floats32) -> bool:
    """Whether text that is valid base64 is more likely a word, such as "notavailableyet1".

    Any 16 letters are valid base64. A word is recognised by its pattern of capitals, or by the
    implausible size of the numbers that it decodes to.
    """
    if len(text) > _LONGEST_WORD or not text.isalnum() or not decoded.any():
        return False
    return bool(_WORDS.fullmatch(text)) or not 1e-9 < np.abs(decoded).max() < 1e9
