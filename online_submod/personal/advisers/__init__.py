"""The advisers, one in each file. To add one, write it and list it here."""

from online_submod.personal.advisers.age import Age
from online_submod.personal.advisers.base import Adviser
from online_submod.personal.advisers.content import Content
from online_submod.personal.advisers.labels import Labels
from online_submod.personal.advisers.neighbours import Neighbours
from online_submod.personal.advisers.quality import Quality
from online_submod.personal.advisers.repeats import Repeats
from online_submod.personal.advisers.trending import Trending

ADVISERS: dict[str, type[Adviser]] = {
    "trending": Trending,
    "neighbours": Neighbours,
    "labels": Labels,
    "content": Content,
    "age": Age,
    "quality": Quality,
    "repeats": Repeats,
}

FEATURES = {
    f"{name}/{feature}": prior
    for name, kind in ADVISERS.items()
    for feature, prior in kind.features.items()
}
"""Every feature in the order of its column, with its weight before anything has been learnt."""
FIXED = [f"{name}/{feature}" for name, kind in ADVISERS.items() for feature in kind.fixed]
"""The features whose weights are never tuned."""


def _columns() -> dict[str, slice]:
    columns, start = {}, 0
    for name, kind in ADVISERS.items():
        columns[name] = slice(start, start := start + len(kind.features))
    return columns


COLUMNS = _columns()
"""By adviser: the columns that hold its features."""
RANKINGS = {
    (name if len(kind.rankings) == 1 else f"{name}/{feature}"): [*FEATURES].index(
        f"{name}/{feature}"
    )
    for name, kind in ADVISERS.items()
    for feature in kind.rankings
}
"""The single features whose hit rates are compared with the blend's, and their columns."""
