"""Group a log's contacts into visits, and write those as events."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from online_submod.personal import checked_actions
from online_submod_daemon.files.interactions.actions import LIKED, Action
from online_submod_daemon.files.interactions.contacts import Contact

_BUILT_IN = checked_actions({})  # These actions have fields of their own.
_MOST_DEEDS = 1000  # A longer visit goes on as another, so that each fits in an event.

Deed = tuple[str, Action]
"""An item, and what was done to it."""


class Visit(NamedTuple):
    """What one user did in one period. `time` and `line` are those of its first contact.

    A list would have pleased with one of `items`, and displeased with one of `disliked`.
    `actions` is empty if the user did nothing but like `items`.
    """

    time: float | None
    line: int
    user: str
    items: list[str]
    disliked: Sequence[str] = ()
    actions: Sequence[Deed] = ()

    @property
    def deeds(self) -> Sequence[Deed]:
        return self.actions or [(item, LIKED) for item in self.items]

    @property
    def likes(self) -> dict[str, float]:
        """Each item's strongest action, if that is positive and no dislike follows it."""
        likes: dict[str, float] = {}
        for item, (_, strength) in self.deeds:
            if strength < 0:
                likes.pop(item, None)
            elif strength > likes.get(item, 0):
                likes[item] = strength
        return likes


def first_contacts(contacts: Iterable[Contact]) -> list[Contact]:
    firsts: dict[tuple[str, str], Contact] = {}
    for contact in contacts:
        firsts.setdefault((contact.user, contact.item), contact)
    return list(firsts.values())


def visits_of(contacts: Iterable[Contact], period_s: float) -> list[Visit]:
    """`contacts` are in time order. With a period of 0 or no times, each is a visit of its own.

    In one feedback a dislike comes after any like, so a like that follows one opens a new visit.
    """
    groups: list[tuple[Contact, list[Deed]]] = []
    latest: dict[str, tuple[float | None, list[Deed], set[str]]] = {}
    for contact in contacts:
        time, _, user, item, action = contact
        period = time // period_s if period_s and time is not None else None
        earlier_period, deeds, disliked = latest.get(user) or (None, [], set())
        if (
            period is None
            or period != earlier_period
            or len(deeds) == _MOST_DEEDS
            or (action.strength > 0 and item in disliked)
        ):
            _, deeds, disliked = latest[user] = period, [], set()
            groups.append((contact, deeds))
        if (item, action) not in deeds:
            deeds.append((item, action))
        if action.strength < 0:
            disliked.add(item)
    return [_visit(first, deeds) for first, deeds in groups]


def _visit(first: Contact, deeds: list[Deed]) -> Visit:
    start = first.time, first.line, first.user
    if all(action == LIKED for _, action in deeds):
        return Visit(*start, [item for item, _ in deeds])
    disliked = dict.fromkeys(item for item, action in deeds if action.strength < 0)
    visit = Visit(*start, [], list(disliked), deeds)
    return visit._replace(items=list(visit.likes))


def visit_events(
    visit: Visit, known: set[str] | None, only_likes: bool = False
) -> Iterator[dict[str, Any]]:
    """Its feedback, after a bare upsert of each item that is not yet `known`, if that is given.

    `only_likes` is for a feed that is not personal: it knows no actions, but takes weights.
    """
    when = {} if visit.time is None else {"ts": visit.time}
    fields: dict[str, Any] = {}
    for item, (action, _) in visit.deeds:
        if known is not None and item not in known:
            known.add(item)
            yield {"type": "upsert", **when, "id": item}
        lists = fields if action in _BUILT_IN else fields.setdefault("actions", {})
        lists.setdefault(action, []).append(item)
    if only_likes and visit.actions:
        fields = {"liked": likes} if (likes := visit.likes) else {}
    if fields:
        yield {"type": "feedback", **when, "user": visit.user, **fields}
