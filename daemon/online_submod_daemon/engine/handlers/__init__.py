"""What each event does to a feed. `feed.py` has the table from event types to these functions.

Every handler has two halves. The first checks the event and may refuse it with `InputError`; it
changes nothing that `FeedItems.reveal` does not undo. The second begins with `feed.accept`, which
moves the clock, and never refuses. A refused event therefore leaves no trace.
"""
