"""A released import path. The code is in `online_submod_daemon.engine.schedule.open`."""

from online_submod_daemon.engine.schedule.open import OpenScheduler

__all__ = ["OpenScheduler"]
