"""Online greedy: a shared schedule that is learnt from feedback."""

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
