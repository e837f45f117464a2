"""The greedy loop, from a request's plan to its result."""
