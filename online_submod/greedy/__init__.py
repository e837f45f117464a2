"""The greedy loop, and the state of one pass of it."""
