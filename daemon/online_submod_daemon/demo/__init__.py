"""Stream MovieLens through a daemon, as a guided `tour` or as endless `traffic`."""


class DemoError(Exception):
    """The demo cannot go on. The message says why."""
