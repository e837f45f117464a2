"""How an evaluation treats items that a user has already interacted with."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from online_submod_daemon.files.interactions.actions import Action
from online_submod_daemon.files.interactions.visits import Visit

Hiding = float | Mapping[str, float]
"""The seconds for which an item is hidden after an action: one number, or one for each action."""


class HiddenItems:
    """Applies a personal feed's `hide_s` rule to the trending baseline, for a fair comparison."""

    def __init__(self, hiding: Hiding) -> None:
        self._hiding = hiding
        self._until: dict[str, dict[tuple[str, int], float]] = defaultdict(dict)
        """When hiding ends, by user, and then by item and the sign of the action's strength."""

    def before(self, visit: Visit) -> list[str]:
        """The items that are hidden at this visit. A later like cancels the hiding by a dislike."""
        own, now = self._until[visit.user], visit.time or 0.0
        return [
            item
            for (item, sign), until in own.items()
            if now < until and not (sign < 0 and (item, 1) in own)
        ]

    def add(self, visit: Visit) -> None:
        own, now = self._until[visit.user], visit.time or 0.0
        for item, action in visit.all_actions:
            if action.strength < 0:
                own.pop((item, 1), None)
            key = item, (action.strength > 0) - (action.strength < 0)
            own[key] = max(own.get(key, now), now + self._seconds(action))

    def _seconds(self, action: Action) -> float:
        if isinstance(self._hiding, Mapping):
            return self._hiding.get(action.name, math.inf)
        return math.inf if action.strength < 0 else self._hiding


def scoring_only_new_items(visits: Iterable[Visit]) -> Iterator[Visit]:
    """Stop counting as hits or dislikes the items that the user met in an earlier visit.

    No list could have held those items, because they were hidden. The actions on them are kept, so
    the feed still learns from the purchase of an item that was viewed before.
    """
    met: dict[str, set[str]] = defaultdict(set)
    for visit in visits:
        own, actions = met[visit.user], visit.all_actions
        yield visit._replace(
            items=[item for item in visit.items if item not in own],
            disliked=[item for item in visit.disliked if item not in own],
            actions=actions,
        )
        own.update(item for item, _ in actions)
