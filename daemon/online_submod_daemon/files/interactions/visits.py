"""Group a log's interactions into visits, and turn each visit into a feedback event."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from online_submod.personal import checked_actions
from online_submod_daemon.files.interactions.actions import LIKED, Action
from online_submod_daemon.files.interactions.reading import Interaction

_BUILT_IN = checked_actions({})  # A feedback event has a field for each of these actions.
_MAX_ACTIONS = 1000  # A longer visit is split, so that each part fits in one event.

ItemAction = tuple[str, Action]
"""An item's id, and the action that the user took on it."""


class Visit(NamedTuple):
    """What one user did in one period. `time` and `line` are those of its first interaction.

    `items` are the items that count as hits in an evaluation, and `disliked` those that count as
    dislikes. To save memory, `actions` is empty if the user only liked `items`; `all_actions` is
    always complete.
    """

    time: float | None
    line: int
    user: str
    items: list[str]
    disliked: Sequence[str] = ()
    actions: Sequence[ItemAction] = ()

    @property
    def all_actions(self) -> Sequence[ItemAction]:
        return self.actions or [(item, LIKED) for item in self.items]

    @property
    def likes(self) -> dict[str, float]:
        """The strength of each item's strongest positive action since its last dislike."""
        likes: dict[str, float] = {}
        for item, (_, strength) in self.all_actions:
            if strength < 0:
                likes.pop(item, None)
            elif strength > likes.get(item, 0):
                likes[item] = strength
        return likes


def first_interactions(interactions: Iterable[Interaction]) -> list[Interaction]:
    """Keep only each user's first interaction with each item."""
    firsts: dict[tuple[str, str], Interaction] = {}
    for interaction in interactions:
        firsts.setdefault((interaction.user, interaction.item), interaction)
    return list(firsts.values())


def visits_of(interactions: Iterable[Interaction], period_s: float) -> list[Visit]:
    """Group interactions, which are in time order, by user and by period of `period_s` seconds.

    With a period of 0, or without times, each interaction is a visit of its own. A feed applies the
    dislikes of a feedback event after its likes, so a like that follows a dislike of the same item
    starts a new visit.
    """
    groups: list[tuple[Interaction, list[ItemAction]]] = []
    # For each user's latest visit: its period, its actions and the items that it disliked.
    latest: dict[str, tuple[float | None, list[ItemAction], set[str]]] = {}
    for interaction in interactions:
        time, _, user, item, action = interaction
        period = time // period_s if period_s and time is not None else None
        earlier_period, actions, disliked = latest.get(user) or (None, [], set())
        if (
            period is None
            or period != earlier_period
            or len(actions) == _MAX_ACTIONS
            or (action.strength > 0 and item in disliked)
        ):
            _, actions, disliked = latest[user] = period, [], set()
            groups.append((interaction, actions))
        if (item, action) not in actions:
            actions.append((item, action))
        if action.strength < 0:
            disliked.add(item)
    return [_visit(first, actions) for first, actions in groups]


def _visit(first: Interaction, actions: list[ItemAction]) -> Visit:
    start = first.time, first.line, first.user
    if all(action == LIKED for _, action in actions):
        return Visit(*start, [item for item, _ in actions])
    disliked = dict.fromkeys(item for item, action in actions if action.strength < 0)
    visit = Visit(*start, [], list(disliked), actions)
    return visit._replace(items=list(visit.likes))


def visit_events(
    visit: Visit, known: set[str] | None, only_likes: bool = False
) -> Iterator[dict[str, Any]]:
    """Yield the visit's feedback event, after an upsert of each item that is not in `known`.

    Those items are added to `known`. If `known` is None, there are no upserts. `only_likes` is for
    a feed that is not personal, which takes weighted likes and no other actions.
    """
    when = {} if visit.time is None else {"ts": visit.time}
    fields: dict[str, Any] = {}
    for item, (action, _) in visit.all_actions:
        if known is not None and item not in known:
            known.add(item)
            yield {"type": "upsert", **when, "id": item}
        lists = fields if action in _BUILT_IN else fields.setdefault("actions", {})
        lists.setdefault(action, []).append(item)
    if only_likes and visit.actions:
        fields = {"liked": likes} if (likes := visit.likes) else {}
    if fields:
        yield {"type": "feedback", **when, "user": visit.user, **fields}
