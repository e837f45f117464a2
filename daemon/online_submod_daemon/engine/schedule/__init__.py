"""A feed's schedule: the one list for all visitors, which is learnt from feedback.

`scheduler.py` is the interface, and `feed_scheduler.py` picks and holds a feed's implementation of
it. There are two, with the same layout: `scheduler.py` takes the events, and the other files store
its state.

- `open/` learns from feedback as it is.
- `private/` learns under differential privacy, and falls back on `open/` while privacy is off.
"""
