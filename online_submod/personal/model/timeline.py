"""Converts times in seconds to visit numbers, which are the clock of a personal feed."""

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

ON_TIME_S = 300.0
"""Feedback up to this much older than the latest still counts as happening now."""
_MARKS, _VISITS_PER_MARK, _DAY_S = 48, 8, 86_400.0

Visit = Annotated[int, Meta(ge=0, lt=2**62)]
Seconds = Annotated[float, Meta(ge=-1e300, le=1e300)]


class Timeline(Struct, array_like=True):
    """Samples of (time, visit count), which are denser towards the present.

    Counts decay by visits, not by seconds, so that one setting suits a quiet site and a busy one.
    The timeline tells which visit number late feedback should get.
    """

    marks: list[tuple[Seconds, Visit]] = []

    def mark(self, time: float, visits: int) -> None:
        """Add a sample if one is due, and thin out where samples are densest for their age."""
        marks = self.marks
        if marks and (time < marks[-1][0] + ON_TIME_S or visits < marks[-1][1] + _VISITS_PER_MARK):
            return
        marks.append((time, visits))
        if len(marks) > _MARKS:
            counts = np.array([count for _, count in marks])
            gaps = (counts[2:] - counts[:-2]) / (visits - counts[1:-1])
            del marks[1 + int(gaps.argmin())]

    def visit_at(self, time: float, latest: float, visits: int) -> int:
        """The visit number of a past `time`, given that there were `visits` by time `latest`.

        For a time before the first visit the number is negative, extrapolated from the feed's mean
        rate.
        """
        start, first = self.marks[0] if self.marks else (latest, visits)
        if time < start:
            rate = max(visits - first, 1) / max(latest - start, _DAY_S)
            return first - 1 - int(min((start - time) * rate, 2**40))
        times, counts = zip(*self.marks, (latest, visits), strict=True)
        return min(int(np.interp(time, times, counts)), visits - 1)
