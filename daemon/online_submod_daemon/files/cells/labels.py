"""Ids, group labels, topics and free text, as spreadsheets and data frames leave them."""

import ast
import json
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

SEPARATORS = "|;,"

_ROUNDED = re.compile(r"\d[.,]\d+E\+\d\d")
_BETWEEN_IDS = re.compile(r"[\s,]+")
_LIST_MARK = re.compile(r"[|;]|,\S|['\"],? ['\"]")
_EXACT_FLOATS = 2**53
_TIDY = str.maketrans({"\xa0": " ", "\u202f": " ", "\x00": None, "\ufeff": None, "\u200b": None})


def tidy(text: str) -> str:
    """Trim text, and undo differences that cannot be seen, so that equal labels are equal."""
    if text.isascii():
        return text.replace("\x00", "").strip()
    if not text.isprintable() and re.search("[\ud800-\udfff]", text):
        raise ValueError("holds half of a surrogate pair, which is not text")
    return unicodedata.normalize("NFC", text.translate(_TIDY)).strip()


def likeness(label: str) -> str:
    """What labels share that were probably meant to be the same."""
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


def as_label(cell: Any) -> str:
    """The text of an id or a group's label."""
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
    """The labels of a list or of separated text, without empty ones."""
    parts = as_structure(cell)
    if isinstance(parts, str):
        parts = parts.split(separator() or SEPARATORS[0])
    elif isinstance(parts, np.ndarray):  # Whole numbers, of which a data frame has made floats.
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
    """An id may be a title, so spaces separate only codes, of which each has a digit."""
    if text.isalnum():
        return False
    parts = _BETWEEN_IDS.split(text)
    are_codes = len(parts) > 1 and all(any(map(str.isdigit, part)) for part in parts)
    return are_codes or bool(_LIST_MARK.search(text))


def is_bracketed(text: str) -> bool:
    return text[:1] + text[-1:] in ("[]", "{}")


def as_structure(cell: Any) -> Any:
    """The list or object that a cell spells in JSON or as pandas prints it, else the cell."""
    if not isinstance(cell, str) or not is_bracketed(cell):
        return cell
    # NumPy prints no commas, and Python would join the strings of ['a' 'b'].
    for parse, text in ((json.loads, cell), (ast.literal_eval, re.sub(r"'\s+'", "', '", cell))):
        try:
            return parse(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
    raise ValueError("is in brackets, but is not a JSON list or object")
