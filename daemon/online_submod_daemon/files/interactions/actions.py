"""The action in a row of an interaction log, which the row names or its rating implies."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from online_submod.personal import checked_actions
from online_submod_daemon.files.catalogs.conventions import Conventions
from online_submod_daemon.files.cells.labels import as_label, label_key
from online_submod_daemon.files.cells.numbers import as_number

SKIP = "skip"
"""Given instead of a strength, this word leaves out the rows that have the action."""


class Action(NamedTuple):
    name: str
    strength: float


LIKED, SEEN, DISLIKED = Action("liked", 1.0), Action("seen", 0.0), Action("disliked", -1.0)


class UnknownAction(ValueError):
    def __init__(self, name: str) -> None:
        super().__init__("is an action that --strength does not name")
        self.name = name


class NamedActions:
    """A column of action names, which are matched without regard to case.

    `given` maps each action to its strength, or to None if its rows are to be skipped.
    """

    flag = "action"

    def __init__(self, column: str, given: Mapping[str, float | None]) -> None:
        self.column = column
        self.strengths = {name: x for name, x in given.items() if x is not None}
        """The strengths to configure on the feed, which already knows the built-in actions."""
        known = checked_actions(self.strengths).items()
        self._actions: dict[str, Action | None] = {label_key(n): Action(n, x) for n, x in known}
        self._actions |= {label_key(name): None for name, x in given.items() if x is None}

    def read(self, cell: Any, _: Conventions) -> Action | str:
        """Return the cell's action, or `SKIP`. Raise `UnknownAction` if it has no strength."""
        if (key := label_key(name := as_label(cell))) not in self._actions:
            raise UnknownAction(name)
        return self._actions[key] or SKIP


class Ratings:
    """A column of ratings. A rating between the two bounds counts only as `seen`."""

    flag = "rating"

    def __init__(self, column: str, liked_from: float, disliked_to: float | None) -> None:
        self.column = column
        self.strengths: dict[str, float] = {}
        self._liked_from, self._disliked_to = liked_from, disliked_to

    def read(self, cell: Any, conventions: Conventions) -> Action:
        if (rating := as_number(cell, conventions.choose_mark)) >= self._liked_from:
            return LIKED
        return DISLIKED if self._disliked_to is not None and rating <= self._disliked_to else SEEN


ActionColumn = NamedActions | Ratings


def personal_settings(strengths: Mapping[str, float]) -> dict[str, Any]:
    """The `configure` event that makes a feed personal and adds these actions to it."""
    return {"type": "configure", "personal": {"actions": strengths} if strengths else {}}
