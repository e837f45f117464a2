"""A released import path. The code is in `online_submod_daemon.engine.schedule.private`."""

from online_submod_daemon.engine.schedule.private import PrivateScheduler

__all__ = ["PrivateScheduler"]
