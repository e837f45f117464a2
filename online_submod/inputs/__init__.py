"""Checks on what callers pass: numbers, vectors, ids, masks and pandas objects."""
