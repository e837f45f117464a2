"""The live items: their table, and the structures that are kept in step with it.

Start at `item_store.py`, which performs every write, and `table.py`, which selects read.
"""
