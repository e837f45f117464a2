"""One select, from its request to its result. Start at `plan.py`."""
