"""A personal feed's events, and its state records. Start at `audience.py`."""
