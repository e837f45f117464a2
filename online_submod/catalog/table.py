"""A released import path. The code is in `online_submod.store.table`."""

from online_submod.store.table import Id, Item, Table

__all__ = ["Id", "Item", "Table"]
