"""Checks on what callers pass: numbers, vectors, ids, masks and pandas objects."""

from online_submod.inputs.text import check_text, embed, text_vector
from online_submod.inputs.vectors import checked_norm

__all__ = ["check_text", "checked_norm", "embed", "text_vector"]
