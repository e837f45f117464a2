"""The schedule of a private feed. docs/reference/privacy.md states the guarantee and its proof."""

from online_submod_daemon.engine.schedule.private.scheduler import PrivateScheduler

__all__ = ["PrivateScheduler"]
