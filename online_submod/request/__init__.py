"""The fields of a request, and one file for each rule that they set."""

from online_submod.request.fields import DEFAULTS, Request, canonical
from online_submod.request.types import Count, Name, Share, Vector, as_shares

__all__ = ["DEFAULTS", "Count", "Name", "Request", "Share", "Vector", "as_shares", "canonical"]
