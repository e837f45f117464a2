"""Open (not private) learners of a schedule, which is one list that all visitors are shown.

Each visit is a *job*: a submodular function that says what any list would have been worth to that
visitor (`jobs.py`). `OnlineGreedy` learns from whole jobs, and `ClickLearner` from clicks alone.
Both keep their statistics in an `Evidence` table, and draw a list with `slots.fill`.

Start reading at `online_greedy.py`.
"""

from online_submod.online.clicks import ClickLearner, ClickTotals
from online_submod.online.evidence import Evidence
from online_submod.online.online_greedy import OnlineGreedy
from online_submod.online.regret import Regret
from online_submod.online.rules import Rules
from online_submod.online.schedule import Schedule
from online_submod.online.state import GreedyState, SavedJob

__all__ = [
    "ClickLearner",
    "ClickTotals",
    "Evidence",
    "GreedyState",
    "OnlineGreedy",
    "Regret",
    "Rules",
    "SavedJob",
    "Schedule",
]
