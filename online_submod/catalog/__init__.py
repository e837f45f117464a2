"""The live catalogue, and the tables behind it."""
