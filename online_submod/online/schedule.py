"""A list to show, with the facts about its draw that are needed to judge its feedback."""

import math
from typing import NamedTuple

from online_submod.greedy.run import StopReason
from online_submod.store.table import Id

OWN_TERMS = -1
"""Stands for an edition of the rules when the request had terms that no fixed list follows."""
EVERY_ARRIVAL = 2**62


class Turn(NamedTuple):
    """One slot's turn: it followed the first `start` items, and added those up to `stop`."""

    slot: int
    start: int
    stop: int


class DrawTerms(NamedTuple):
    """What hindsight must know of a draw: the rules' edition, and how many items had arrived.

    `leader` holds the ids and topics of a rival list that was drawn under the same terms.
    """

    edition: int = 0
    arrivals: int = EVERY_ARRIVAL
    leader: list[tuple[Id, dict[str, float]]] | None = None


class Schedule(NamedTuple):
    """A list to show. Hand it back with its feedback, however late.

    `gains` are estimates of what each item adds to the next job's reward. The fields after
    `stop_reason` record the items as they were shown, and how they were drawn. `jobs_seen` and
    `era` are the learner's `jobs` and `era` at the draw.
    """

    ids: list[Id]
    gains: list[float]
    stop_reason: StopReason
    arrivals: list[int]
    topics: list[dict[str, float]]
    turns: list[Turn]
    jobs_seen: int = 0
    era: int = -1
    terms: DrawTerms = DrawTerms()

    @property
    def value(self) -> float:
        return math.fsum(self.gains)
