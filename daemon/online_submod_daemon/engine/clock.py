"""A feed's clock, which follows the log and never runs backwards."""

from msgspec import Struct

# The end of the year 9999. Without a log time to compare with, only a `ts` past this is surely
# wrong: a time in milliseconds lands there, whereas a valid file may skip years.
LAST_SECOND = 253_402_300_799.0
_TRAILING_S = 86_400.0


class Clock(Struct, frozen=True, gc=False):
    """`now` starts at the Unix epoch.

    The clock `trails` during a backfill, when events are dated more than a day before the log's
    time.
    """

    now: float = 0.0
    trails: bool = False

    def after(self, ts: float | None, logged: float | None, max_skew: float) -> "Clock":
        """The clock once an event with this `ts`, logged at `logged`, has been accepted.

        An event without a `ts` happens at the log's time, and so does one whose `ts` is far ahead.
        But during a backfill the latter leaves the clock alone, since a jump to the log's time
        would expire a catalogue that is dated in the past.
        """
        if ts is not None and not is_far_ahead(ts, logged, max_skew):
            if ts < self.now:
                return self
            return Clock(ts, logged is not None and ts < logged - _TRAILING_S)
        if logged is None or logged <= self.now or (ts is not None and self.trails):
            return self
        return Clock(logged)


def is_far_ahead(ts: float, logged: float | None, max_skew: float) -> bool:
    return ts > (LAST_SECOND if logged is None else logged + max_skew)
