"""A feed for each user. Start reading at `feed.py`, which ties the parts together.

`history/` holds what each user did, and `model/` holds the anonymous counts that all histories add
up to. For a select, the `advisers/` propose candidates and compute their features, and the `blend/`
turns the features into scores. `study.py` tunes the blend on the visits that follow.

Three numberings of items meet here. A *row* is a live item's index in the catalogue's table. A
*slot* is its index in the model's arrays, which it keeps after it leaves the catalogue. An
*arrival* number says in which order items were added, and breaks ties.
"""

from online_submod.personal.advisers import RANKINGS
from online_submod.personal.blend.blend import Snapshot
from online_submod.personal.blend.lesson import Lesson
from online_submod.personal.blend.network import UNITS
from online_submod.personal.feed import PersonalFeed
from online_submod.personal.feedback import Deeds, Feedback, Shares, Strength, checked_actions
from online_submod.personal.history.entries import ENTRY, PAGE_ENTRIES, Entries
from online_submod.personal.history.histories import USER_KEY_BYTES, HistoryEntry, user_key
from online_submod.personal.hit_rates import HitRates
from online_submod.personal.model.counts import COUNT_COLUMNS, HALF_LIVES, check_counts
from online_submod.personal.model.departed import Traits
from online_submod.personal.model.links import MAX_LINKS
from online_submod.personal.model.model import ItemRecord
from online_submod.personal.model.step import LIKE, TALLY, Step
from online_submod.personal.model.timeline import Timeline
from online_submod.personal.model.totals import Habits, Ranks, Sum, Totals
from online_submod.personal.retention import Retention
from online_submod.personal.viewer import CONTEXTS

__all__ = [
    "CONTEXTS",
    "COUNT_COLUMNS",
    "ENTRY",
    "HALF_LIVES",
    "LIKE",
    "MAX_LINKS",
    "PAGE_ENTRIES",
    "RANKINGS",
    "TALLY",
    "UNITS",
    "USER_KEY_BYTES",
    "Deeds",
    "Entries",
    "Feedback",
    "Habits",
    "HistoryEntry",
    "HitRates",
    "ItemRecord",
    "Lesson",
    "PersonalFeed",
    "Ranks",
    "Retention",
    "Shares",
    "Snapshot",
    "Step",
    "Strength",
    "Sum",
    "Timeline",
    "Totals",
    "Traits",
    "check_counts",
    "checked_actions",
    "user_key",
]
