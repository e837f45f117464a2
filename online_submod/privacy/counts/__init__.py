"""The method `counts`: release noisy counts of each job once, and reuse them at no privacy cost.

Feedback is read only by `histogram.py` and by the head count in `method.py`, and both results get
noise at once. Everything else is post-processing of what they release.
"""

from online_submod.privacy.counts.memory import MEMORIES, DecayedCounts, Race
from online_submod.privacy.counts.method import NoisyCounts
from online_submod.privacy.counts.timing import ReleaseTiming

__all__ = ["MEMORIES", "DecayedCounts", "NoisyCounts", "Race", "ReleaseTiming"]
