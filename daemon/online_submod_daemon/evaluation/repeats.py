"""What a user has met before, which stays out of their lists for a time."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from online_submod_daemon.files.interactions.actions import Action
from online_submod_daemon.files.interactions.visits import Visit

Hiding = float | Mapping[str, float]
"""For how many seconds an item stays out: in all, or by action."""


class Hidden:
    """The rule of a personal feed's `hide_s`, for a rival."""

    def __init__(self, hiding: Hiding) -> None:
        self._hiding = hiding
        self._until: dict[str, dict[tuple[str, int], float]] = defaultdict(dict)
        """By user, and then by item and by the sign of the action's strength."""

    def before(self, visit: Visit) -> list[str]:
        """A dislike hides nothing while a later like stands."""
        own, now = self._until[visit.user], visit.time or 0.0
        return [
            item
            for (item, sign), until in own.items()
            if now < until and not (sign < 0 and (item, 1) in own)
        ]

    def add(self, visit: Visit) -> None:
        own, now = self._until[visit.user], visit.time or 0.0
        for item, action in visit.deeds:
            if action.strength < 0:
                own.pop((item, 1), None)
            key = item, (action.strength > 0) - (action.strength < 0)
            own[key] = max(own.get(key, now), now + self._seconds(action))

    def _seconds(self, action: Action) -> float:
        if isinstance(self._hiding, Mapping):
            return self._hiding.get(action.name, math.inf)
        return math.inf if action.strength < 0 else self._hiding


def scoring_only_news(visits: Iterable[Visit]) -> Iterator[Visit]:
    """A purchase of what an earlier visit viewed still teaches, but no list could have held it."""
    met: dict[str, set[str]] = defaultdict(set)
    for visit in visits:
        own, deeds = met[visit.user], visit.deeds
        yield visit._replace(
            items=[item for item in visit.items if item not in own],
            disliked=[item for item in visit.disliked if item not in own],
            actions=deeds,
        )
        own.update(item for item, _ in deeds)
