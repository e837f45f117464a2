"""What a user did in one visit. Each field of feedback is declared here, and nowhere else.

A field with a `BuiltInAction` needs no other code in the library: `Feedback.deeds` turns it into
`Deeds`, and everything after that reads only the action's name and strength.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, NamedTuple, get_type_hints

import numpy as np
from msgspec import Meta, Struct

from online_submod.errors import InputError
from online_submod.inputs import checks, frames
from online_submod.request.types import Name, Share
from online_submod.store.table import Id

Shares = dict[str, Share] | list[Name]  # A list gives each name a share of 1.
Strength = Annotated[float, Meta(ge=-1, le=1)]

MAX_IDS = 10_000
"""The most ids in each list of one visit."""
MAX_ACTIONS, _MAX_ACTION_CHARACTERS = 64, 64

_FAINTEST = 1e-6  # A smaller strength or weight counts as 0.
_NUMBER = float | int | np.number
_UNDO_IS_NO_ACTION = "undo is a field of its own, not an action"


class BuiltInAction(NamedTuple):
    """Declares that a field of `Feedback` lists the items of the action with the field's name."""

    order: int
    """Fields are read in this order, which among likes is also their order in the history."""
    strength: float
    """The default. A feed may change it, but not its sign."""
    has_weights: bool = False
    """Whether a mapping gives each id a weight from 0 to 1, which multiplies the strength."""


class Deeds(NamedTuple):
    """One action of one visit, with its items in the order that the user met them."""

    action: str
    ids: list[Id]
    strengths: list[float]


class Feedback(Struct, frozen=True, omit_defaults=True, kw_only=True):
    """The types are those of JSON. From Python, any collection of ids will do.

    >>> Feedback(seen=["a", "b"], actions={"buy": ["b"]}).deeds({"seen": 0, "buy": 1})[1]
    Deeds(action='buy', ids=['b'], strengths=[1.0])
    """

    liked: Annotated[Shares | None, BuiltInAction(order=2, strength=1.0, has_weights=True)] = None
    clicked: Annotated[list[Name] | None, BuiltInAction(order=1, strength=1.0)] = None
    seen: Annotated[list[Name] | None, BuiltInAction(order=0, strength=0.0)] = None
    disliked: Annotated[list[Name] | None, BuiltInAction(order=3, strength=-1.0)] = None
    actions: dict[str, list[Name]] | None = None
    undo: list[Name] | None = None

    def deeds(self, strengths: Mapping[str, float], as_text: bool = False) -> list[Deeds]:
        """Check the fields, and return their deeds in the order in which they take effect.

        `strengths` has every action of the feed. With `as_text`, an integer id means its decimal
        text. Feedback may be private, so no error message quotes an id.
        """
        deeds, room = [], _MAX_ALL
        for action, given in self._by_action():
            ids = _distinct(action, given, as_text)
            strength = 0.0 if action == "undo" else float(checks.near("action", action, strengths))
            if action in _WITH_WEIGHTS and type(given) is not list and isinstance(given, Mapping):
                if not all(isinstance(x, _NUMBER) and 0 <= x <= 1 for x in given.values()):
                    message = f"each weight in {action} must be a number from 0 to 1"
                    raise InputError("out_of_range", message)
                ids = [id for id in ids if given[id] >= _FAINTEST]
                deeds.append(Deeds(action, ids, [strength * float(given[id]) for id in ids]))
            else:
                deeds.append(Deeds(action, ids, [strength] * len(ids)))
            if (room := room - len(ids)) < 0:
                raise InputError(
                    "limit_exceeded", f"one feedback may name {_MAX_ALL:,} ids at most"
                )
        return sorted(deeds, key=lambda each: _phase(each.action, strengths))

    def _by_action(self) -> Iterator[tuple[str, Any]]:
        for action in ("undo", *BUILT_IN_ACTIONS):
            if (given := getattr(self, action)) is not None:
                yield action, given
        if self.actions is not None:
            for action, given in frames.as_mapping("actions", self.actions).items():
                if action == "undo":
                    raise InputError("invalid_value", _UNDO_IS_NO_ACTION)
                yield str(action), given


_DECLARED = sorted(
    (mark, name)
    for name, hint in get_type_hints(Feedback, include_extras=True).items()
    for mark in getattr(hint, "__metadata__", ())
    if isinstance(mark, BuiltInAction)
)
BUILT_IN_ACTIONS = {name: action.strength for action, name in _DECLARED}
_WITH_WEIGHTS = {name for action, name in _DECLARED if action.has_weights}
_MAX_ALL = len(BUILT_IN_ACTIONS) * MAX_IDS


def checked_actions(given: Mapping[str, float]) -> dict[str, float]:
    """Check a feed's own actions, and return their strengths with the built-in ones'."""
    if len(given := frames.as_mapping("actions", given)) > MAX_ACTIONS:
        raise InputError("limit_exceeded", f"a feed may have {MAX_ACTIONS} actions of its own")
    strengths = dict(BUILT_IN_ACTIONS)
    for action, strength in given.items():
        if not (isinstance(action, str) and 0 < len(action) <= _MAX_ACTION_CHARACTERS):
            message = f"an action's name is text of 1 to {_MAX_ACTION_CHARACTERS} characters"
            raise InputError("invalid_value", message)
        strength = checks.number(f"the strength of {frames.quote(action)}", strength, -1, 1)
        strength = strength if abs(strength) >= _FAINTEST else 0.0
        if action == "undo":
            raise InputError("invalid_value", _UNDO_IS_NO_ACTION)
        if action in BUILT_IN_ACTIONS and np.sign(strength) != np.sign(BUILT_IN_ACTIONS[action]):
            message = f"{action} is built in: its strength may change, but not its sign"
            raise InputError("invalid_value", message)
        strengths[action] = strength
    return strengths


def _phase(action: str, strengths: Mapping[str, float]) -> int:
    """Within a visit, an undo takes effect first, then views, then likes, and dislikes last."""
    return 0 if action == "undo" else 1 + (strengths[action] != 0) + (strengths[action] < 0)


def _distinct(action: str, ids: Iterable[Id], as_text: bool) -> list[Id]:
    """The ids without repeats, in the caller's order. A set has no order, so it is sorted."""
    if as_text:
        ids = map(str, ids)
    elif isinstance(ids, set | frozenset):
        ids = sorted(checks.several(ids, action), key=str)
    else:
        ids = checks.several(list(ids) if isinstance(ids, Mapping) else ids, action)
    try:
        distinct = dict.fromkeys(ids)
    except TypeError:
        raise InputError("invalid_value", f"each id in {action} must be one value") from None
    if len(distinct) > MAX_IDS:
        raise InputError("limit_exceeded", f"{action} may name {MAX_IDS:,} items at most")
    return list(distinct)
