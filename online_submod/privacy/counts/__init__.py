"""The method `counts`: release noisy counts of each job once, and reuse them at no privacy cost.

Feedback is read only by `histogram.py` and by the head count in `method.py`, and both results get
noise at once. Everything else is post-processing of what they release.
"""

from online_submod.privacy.counts.memory import MEMORIES, Memory, Race
from online_submod.privacy.counts.method import NoisyCounts
from online_submod.privacy.counts.pace import Pace

__all__ = ["MEMORIES", "Memory", "NoisyCounts", "Pace", "Race"]
