"""How relevant each item is, and the scale that turns that into a weight."""
