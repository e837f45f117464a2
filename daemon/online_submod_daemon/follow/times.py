"""Times that come without a type, as a count of some unit since 1970."""

from typing import Any

from online_submod import InputError
from online_submod_daemon.files.cells.dates import LATEST_SECONDS, by_size
from online_submod_daemon.follow.changes import Change
from online_submod_daemon.follow.logical_types import logical

# As days, this is past the year 9999. As seconds, it is five weeks into 1970.
_MOST_DAYS = 3_000_000
_YEARS = range(1000, 3000)


def item_time(cell: Any, column: str, change: Change) -> Any:
    """Read an item's time, which may be in ms, µs, ns or days, or PostgreSQL's "infinity"."""
    if type(cell) is int and LATEST_SECONDS <= abs(cell) < 2**63:
        return by_size(cell)[0]
    return days_as_date(logical(cell, "ZonedTimestamp", {}), column, change)


def days_as_date(cell: Any, column: str, change: Change) -> Any:
    """Read a small integer as Debezium's count of days since 1970. Other cells are kept.

    Only an envelope shows that Debezium wrote the row. Without one the number is ambiguous, and is
    refused by an error that does not quote it.
    """
    if type(cell) is not int or not 0 < abs(cell) < _MOST_DAYS:
        return cell
    if change.lacks_schema:
        return logical(cell, "Date", {})
    if cell in _YEARS:  # The reader of cells has its own message for a year alone.
        return cell
    raise InputError(
        "invalid_value",
        f"the column {column!r} is too small for Unix seconds, and may be a date as a count of "
        "days; set Debezium's time.precision.mode=isostring, or send a schema that has the type",
    )
