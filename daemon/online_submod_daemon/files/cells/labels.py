"""Parse ids, labels and lists of labels, as spreadsheets and data frames write them."""

import ast
import json
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

SEPARATORS = "|;,"

# A spreadsheet writes a long numeric id as 1.23457E+15, which has lost digits.
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d\d")
_BETWEEN_IDS = re.compile(r"[\s,]+")
_LIST_MARK = re.compile(r"[|;]|,\S|['\"],? ['\"]")
_EXACT_FLOATS = 2**53
_TIDY = str.maketrans({"\xa0": " ", "\u202f": " ", "\x00": None, "\ufeff": None, "\u200b": None})


def tidy(text: str) -> str:
    """Trim text and normalize invisible characters, so that labels that look equal are equal."""
    if text.isascii():
        return text.replace("\x00", "").strip()
    if not text.isprintable() and re.search("[\ud800-\udfff]", text):
        raise ValueError("holds half of a surrogate pair, which is not text")
    return unicodedata.normalize("NFC", text.translate(_TIDY)).strip()


def label_key(label: str) -> str:
    """A key on which labels agree if they differ only in case, character width or a final point."""
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


def as_label(cell: Any) -> str:
    """Return the cell as the text of an id or a label."""
    if isinstance(cell, bool):
        return json.dumps(cell)
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < _EXACT_FLOATS:
        return str(int(cell))  # A data frame turns integers into floats when one is missing.
    if isinstance(cell, float | list | dict | bytes | np.ndarray):
        raise ValueError("is neither text nor a whole number")
    text = tidy(format(cell, "f") if isinstance(cell, Decimal) else str(cell))
    if _ROUNDED.fullmatch(text):
        raise ValueError("has lost digits in a spreadsheet; export the column as text")
    return text


def as_labels(cell: Any, separator: Callable[[], str | None]) -> list[str]:
    """Return the non-empty labels of a list, or of text that is split at `separator()`.

    `separator` is a function because finding it reads the whole column, which a list does not need.
    """
    parts = as_structure(cell)
    if isinstance(parts, str):
        parts = parts.split(separator() or SEPARATORS[0])
    elif isinstance(parts, np.ndarray):  # A data frame has turned a list of integers into floats.
        parts = parts[~np.isnan(parts)].tolist()
    elif isinstance(parts, set):
        parts = sorted(parts, key=str)
    elif isinstance(parts, dict):
        raise ValueError("is an object, not a list of labels")
    elif not isinstance(parts, list):
        parts = [parts]
    return [label for part in parts if part is not None and (label := as_label(part))]


def looks_like_several(label: str) -> bool:
    return is_bracketed(label) or any(mark in label for mark in SEPARATORS)


def looks_like_several_ids(text: str) -> bool:
    """Whether the text looks like a list of ids.

    An id may be a title, so spaces count as separators only if every part has a digit.
    """
    if text.isalnum():
        return False
    parts = _BETWEEN_IDS.split(text)
    are_codes = len(parts) > 1 and all(any(map(str.isdigit, part)) for part in parts)
    return are_codes or bool(_LIST_MARK.search(text))


def is_bracketed(text: str) -> bool:
    return text[:1] + text[-1:] in ("[]", "{}")


def as_structure(cell: Any) -> Any:
    """Parse a list or an object in JSON or Python syntax. Any other cell is returned as it is."""
    if not isinstance(cell, str) or not is_bracketed(cell):
        return cell
    # NumPy prints ['a' 'b'] without commas, which Python would read as the one string 'ab'.
    for parse, text in ((json.loads, cell), (ast.literal_eval, re.sub(r"'\s+'", "', '", cell))):
        try:
            return parse(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
    raise ValueError("is in brackets, but is not a JSON list or object")
