"""Data and timing that several benchmarks share."""
