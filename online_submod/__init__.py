"""Relevant, non-redundant lists from live catalogues, by submodular greedy selection."""

from online_submod.catalog.catalog import Catalog
from online_submod.errors import InputError
from online_submod.experiment import ArmSums, is_split_uneven, lift
from online_submod.greedy.run import StopReason
from online_submod.ipe import IPE
from online_submod.objectives import OBJECTIVES
from online_submod.online import ClickLearner, OnlineGreedy, Regret, Rules, Schedule
from online_submod.personal import Feedback, HistoryEntry, PersonalFeed, Retention
from online_submod.privacy import ExponentialMechanism, Ledger, PrivacyTerms, PrivateLearner
from online_submod.request import Request
from online_submod.request.matroid import Matroid
from online_submod.scope.scope import RuleWarning
from online_submod.search import SEARCHES, check_combination
from online_submod.selection.plan import Extras, select
from online_submod.selection.problem import Problem
from online_submod.selection.result import Explanation, Selection
from online_submod.session import Balance, Pick, Session, SessionTerms
from online_submod.store.table import Item
from online_submod.warmup import warm_up

__all__ = [
    "IPE",
    "OBJECTIVES",
    "SEARCHES",
    "ArmSums",
    "Balance",
    "Catalog",
    "ClickLearner",
    "Explanation",
    "ExponentialMechanism",
    "Extras",
    "Feedback",
    "HistoryEntry",
    "InputError",
    "Item",
    "Ledger",
    "Matroid",
    "OnlineGreedy",
    "PersonalFeed",
    "Pick",
    "PrivacyTerms",
    "PrivateLearner",
    "Problem",
    "Regret",
    "Request",
    "Retention",
    "RuleWarning",
    "Rules",
    "Schedule",
    "Selection",
    "Session",
    "SessionTerms",
    "StopReason",
    "check_combination",
    "is_split_uneven",
    "lift",
    "select",
    "warm_up",
]
