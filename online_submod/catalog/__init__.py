"""`Catalog`: the live items, and selects over them."""

from online_submod.store.columns import Columns
from online_submod.store.estimates import SHARED_SCANS
from online_submod.store.footprint import item_bytes

__all__ = ["SHARED_SCANS", "Columns", "item_bytes"]
