"""Online greedy: a shared schedule that is learnt from feedback."""

from online_submod.online.clicks import ClickLearner
from online_submod.online.online_greedy import OnlineGreedy
from online_submod.online.regret import Regret
from online_submod.online.rules import Rules, Schedule

__all__ = ["ClickLearner", "OnlineGreedy", "Regret", "Rules", "Schedule"]
