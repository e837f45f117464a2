"""Run every method over the visits, and sum up how each did."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from msgspec import Struct

from online_submod_daemon.evaluation.estimates import Estimate, mean, ratio
from online_submod_daemon.evaluation.replay import is_hit, replay, unscored
from online_submod_daemon.evaluation.trending import HALF_LIVES, trending_hits
from online_submod_daemon.files.visits import Visit

_PARTS = 20
_LEAST_PART = 25


class Method(Struct, frozen=True):
    """`curve` holds the hit rate in equal parts of the scored visits, in time order.

    `personal_over_it` is the ratio of hit rates on the same visits, or None if this had no hit.
    """

    name: str
    hit_rate: Estimate
    personal_over_it: Estimate | None
    curve: list[float]


class Report(Struct, frozen=True, kw_only=True):
    """`methods` are the personal feed, the schedule, and trending at `best_half_life` visits."""

    k: int
    visits: int
    scored_visits: int
    scored_users: int
    best_half_life: int
    methods: list[Method]


def measure(
    visits: Sequence[Visit],
    k: int,
    vectors: Mapping[str, Any],
    advance: Callable[[], object],
    **fields: Any,
) -> Report:
    """`advance` is called after each visit, and `fields` go into every personal select."""
    rows, shown = [], replay(visits, k, vectors, **fields)
    for visit, lists, trends in zip(visits, shown, trending_hits(visits, k), strict=True):
        if lists is not None:
            rows.append([is_hit(lists.personal, visit), is_hit(lists.schedule, visit), *trends])
        advance()
    personal, schedule, *trending = np.array(rows, float).T
    best = int(np.mean(trending, axis=1).argmax())
    users = [visit.user for visit in visits[unscored(visits) :]]
    parts = min(max(len(users) // _LEAST_PART, 1), _PARTS)
    named = {"personal": personal, "schedule": schedule, "trending": trending[best]}
    return Report(
        k=k,
        visits=len(visits),
        scored_visits=len(users),
        scored_users=len(set(users)),
        best_half_life=HALF_LIVES[best],
        methods=[
            Method(
                name,
                mean(hits, users),
                ratio(personal, hits, users),
                [float(part.mean()) for part in np.array_split(hits, parts)],
            )
            for name, hits in named.items()
        ],
    )
