"""Reward and regret over a feed's history, in a bounded number of points."""

from online_submod.request import Count
from online_submod_daemon.engine.schedule.scheduler import CurvePoint
from online_submod_daemon.engine.state.storage import Stored

MAX_POINTS = 200
FIRST_STEP = 20
LAST_STEP = 5120


class Curve(Stored):
    """A point every `step` jobs.

    A full curve drops every other point and doubles its step. From `LAST_STEP` on, it drops the
    oldest.
    """

    step: Count
    points: list[CurvePoint]

    def is_due(self, jobs: int, least_gap: int) -> bool:
        last = self.points[-1].jobs if self.points else None
        return jobs % self.step == 0 and jobs - (last or 0) >= least_gap

    def add(self, point: CurvePoint) -> None:
        self.points.append(point)
        if len(self.points) < MAX_POINTS:
            return
        if self.step < LAST_STEP:
            self.step *= 2
            del self.points[::2]
        else:
            del self.points[0]
