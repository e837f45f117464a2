"""One select, from its request to its result."""
