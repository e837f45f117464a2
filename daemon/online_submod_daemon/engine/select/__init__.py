"""A select from its event to its decision, and the sessions that selects share.

Start at `selector.py`.
"""
