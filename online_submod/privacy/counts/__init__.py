"""The method `counts`: release noisy counts once, and remember them for free.

Only `histogram` reads feedback. All else works on what it has released.
"""

from online_submod.privacy.counts.memory import MEMORIES, Memory, Race
from online_submod.privacy.counts.method import NoisyCounts
from online_submod.privacy.counts.pace import Pace

__all__ = ["MEMORIES", "Memory", "NoisyCounts", "Pace", "Race"]
