"""A feed for each user: histories, the advisers that read them, and a blend that learns online."""

from online_submod.personal.counts import Count
from online_submod.personal.feed import HitRates, PersonalFeed, Retention
from online_submod.personal.histories import History, user_key
from online_submod.personal.totals import Totals

__all__ = [
    "Count",
    "History",
    "HitRates",
    "PersonalFeed",
    "Retention",
    "Totals",
    "user_key",
]
