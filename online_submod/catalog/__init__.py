"""The live catalogue, and the tables behind it."""

from online_submod.catalog.columns import Columns
from online_submod.catalog.estimates import SHARED_SCANS
from online_submod.catalog.footprint import item_bytes

__all__ = ["SHARED_SCANS", "Columns", "item_bytes"]
