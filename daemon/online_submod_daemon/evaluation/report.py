"""Run every method over the visits, and summarize the results."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from msgspec import Struct

from online_submod_daemon.evaluation.estimates import Estimate, mean, ratio
from online_submod_daemon.evaluation.repeats import Hiding
from online_submod_daemon.evaluation.replay import holds_dislike, is_hit, replay, unscored
from online_submod_daemon.evaluation.trending import HALF_LIVES, trending_outcomes
from online_submod_daemon.files.interactions.visits import Visit
from online_submod_daemon.files.table import FileError

_MAX_CURVE_PARTS = 20
_MIN_VISITS_PER_PART = 25


class MethodResult(Struct, frozen=True, omit_defaults=True):
    """How one method did.

    `curve` holds its hit rate in equal parts of the scored visits, in time order.
    `personal_over_it` is the personal feed's hit rate divided by this method's, or None if this
    method had no hit. `dislike_rate` is the share of the visits with a dislike whose list held a
    disliked item.
    """

    name: str
    hit_rate: Estimate
    personal_over_it: Estimate | None
    curve: list[float]
    dislike_rate: Estimate | None = None


class Report(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The result of an evaluation, which `evaluate --json` prints.

    `methods` are the personal feed, the schedule, and trending with a half-life of `best_half_life`
    visits. After the warm-up, the `scored_visits` are those with a like, and the `disliking_visits`
    are those with a dislike.
    """

    k: int
    visits: int
    scored_visits: int
    scored_users: int
    best_half_life: int
    methods: list[MethodResult]
    disliking_visits: int = 0


def measure(
    visits: Sequence[Visit],
    k: int,
    vectors: Mapping[str, Any],
    advance: Callable[[], object],
    hide_s: Hiding | None = None,
    **options: Any,
) -> Report:
    """Score every method. `advance` is called after each visit, and `options` go to `replay`."""
    later = visits[unscored(visits) :]
    users = [visit.user for visit in later if visit.items]
    dislikers = [visit.user for visit in later if visit.disliked]
    if not users:
        raise FileError(
            "no visit after the first fifth has a like to find; see --strength, --liked-from "
            "and --hide-s"
        )
    rows, dislike_rows = [], []
    shown = replay(visits, k, vectors, hide_s=hide_s, **options)
    baseline = trending_outcomes(visits, k, hiding=math.inf if hide_s is None else hide_s)
    for visit, lists, (trend_hits, trend_dislikes) in zip(visits, shown, baseline, strict=True):
        if lists is not None and visit.items:
            rows.append([*(is_hit(each, visit) for each in lists), *trend_hits])
        if lists is not None and visit.disliked:
            dislike_rows.append([*(holds_dislike(each, visit) for each in lists), *trend_dislikes])
        advance()
    # After transposing, there is one array for each method: personal, schedule, and then trending
    # at each half-life.
    columns, dislike_columns = np.array(rows, float).T, np.array(dislike_rows, float).T
    personal, _, *trending = columns
    best = int(np.mean(trending, axis=1).argmax())
    parts = min(max(len(users) // _MIN_VISITS_PER_PART, 1), _MAX_CURVE_PARTS)
    named = {"personal": 0, "schedule": 1, "trending": 2 + best}
    return Report(
        k=k,
        visits=len(visits),
        scored_visits=len(users),
        scored_users=len(set(users)),
        best_half_life=HALF_LIVES[best],
        methods=[
            MethodResult(
                name,
                mean(columns[at], users),
                ratio(personal, columns[at], users),
                [float(part.mean()) for part in np.array_split(columns[at], parts)],
                mean(dislike_columns[at], dislikers) if dislikers else None,
            )
            for name, at in named.items()
        ],
        disliking_visits=len(dislikers),
    )
