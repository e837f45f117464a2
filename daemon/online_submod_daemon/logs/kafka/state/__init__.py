"""The state topic: `committed.py` reads it, `cache.py` copies it to disk, `bulk.py` imports."""
