"""A feed for each user: histories, the advisers that read them, and a blend that learns online."""

from online_submod.personal.advice import RANKINGS
from online_submod.personal.counts import Count
from online_submod.personal.feed import HitRates, PersonalFeed, Retention
from online_submod.personal.histories import History, user_key
from online_submod.personal.totals import Sum, Totals, Trends

__all__ = [
    "RANKINGS",
    "Count",
    "History",
    "HitRates",
    "PersonalFeed",
    "Retention",
    "Sum",
    "Totals",
    "Trends",
    "user_key",
]
