"""What a row of a log says that the user did: an action that it names, or that a rating implies."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from online_submod.personal import checked_actions
from online_submod_daemon.files.catalogs.conventions import Conventions
from online_submod_daemon.files.cells.labels import as_label, likeness
from online_submod_daemon.files.cells.numbers import as_number

SKIP = "skip"
"""In place of a strength, it leaves the action's rows out."""


class Action(NamedTuple):
    name: str
    strength: float


LIKED, SEEN, DISLIKED = Action("liked", 1.0), Action("seen", 0.0), Action("disliked", -1.0)


class UnknownAction(ValueError):
    def __init__(self, name: str) -> None:
        super().__init__("is an action that --strength does not name")
        self.name = name


class NamedActions:
    """A column of actions, in any case. `given` has each one's strength, or None to skip it."""

    flag = "action"

    def __init__(self, column: str, given: Mapping[str, float | None]) -> None:
        self.column = column
        self.strengths = {name: x for name, x in given.items() if x is not None}
        """What a feed must be told. It knows the built-in actions."""
        known = checked_actions(self.strengths).items()
        self._actions: dict[str, Action | None] = {likeness(n): Action(n, x) for n, x in known}
        self._actions |= {likeness(name): None for name, x in given.items() if x is None}

    def read(self, cell: Any, _: Conventions) -> Action | str:
        """The action, or `SKIP`."""
        if (key := likeness(name := as_label(cell))) not in self._actions:
            raise UnknownAction(name)
        return self._actions[key] or SKIP


class Ratings:
    """A column of ratings. Those between the two bounds only say that the item was seen."""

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
    """The event that makes a feed personal, and adds these actions to those that it has."""
    return {"type": "configure", "personal": {"actions": strengths} if strengths else {}}
