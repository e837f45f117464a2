"""MovieLens through a running daemon."""


class DemoError(Exception):
    """The demo cannot go on. The message says why."""
