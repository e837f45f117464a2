"""The schedule of a feed without privacy: online greedy, or a bandit for bare clicks."""

from online_submod_daemon.engine.schedule.open.scheduler import OpenScheduler

__all__ = ["OpenScheduler"]
