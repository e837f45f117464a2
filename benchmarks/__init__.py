"""Measurements of speed and quality, in a folder for each question. See `__main__`."""
