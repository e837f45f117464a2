"""Report a bug that a record has tripped."""

import logging
import traceback

import online_submod as osm


def log_fault(error: Exception, feed: str, quote_message: bool) -> None:
    """Log the traceback. `quote_message` must be false if the text may hold private feedback."""
    logging.getLogger(__name__).error(
        "a record of feed %r tripped a bug and is set aside: %s\n%s",
        feed,
        repr(error) if quote_message else type(error).__name__,
        "".join(traceback.format_tb(error.__traceback__)),
    )


def internal_error() -> osm.InputError:
    return osm.InputError(
        "internal_error", "this event tripped a bug and was set aside; the daemon's log says where"
    )
