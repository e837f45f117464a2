"""What one visit teaches a personal feed: what was shown and clicked, and how the blend did."""

from collections.abc import Mapping

import numpy as np

from online_submod.catalog.table import Id
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.personal.advice import RANKINGS, Advice
from online_submod.personal.blend import Blend
from online_submod.personal.candidates import NEVER
from online_submod.personal.totals import MAX_DEPTH
from online_submod.personal.viewer import Viewer

_JUDGED = 10  # The length of the lists whose hit rates are kept.
_LEAST_EXPOSURE = 0.2


class Lesson:
    """A visit, before it enters the user's history. It is told if it says what was shown."""

    def __init__(self, viewer: Viewer, wants: Mapping[Id, float], shown: Mapping[Id, None]) -> None:
        self._viewer, self._wants, self._shown = viewer, wants, shown

    def teach(self, blend: Blend | None) -> None:
        """Without a `blend` it works out no advice, and so counts only views that it is told of."""
        viewer, wants, shown = self._viewer, self._wants, self._shown
        items, totals, has_seen = viewer.items, viewer.totals, len(viewer.lists[2]) > 0
        if (blend is None and not (shown or has_seen)) or (has_seen and not (shown or wants)):
            return  # A client that sends `seen` has said all there is of a visit without a click.
        liked = items.rows_of(wants)
        liked = liked[_outside(viewer.counts.places[liked], viewer.places[0])]
        seen = items.rows_of(shown) if shown else _seen_with(viewer, liked)
        is_second_report = not shown and len(seen) > 0
        if not is_second_report:
            seen = seen[_outside(seen, viewer.met) | ~_outside(seen, liked)]
        # An item that came after the last visit may have been added because this one likes it.
        horizon = totals.next_arrival if totals.visits else viewer.next_arrival
        was_seen = ~_outside(liked, seen)
        new_likes = int(np.count_nonzero((items.arrivals[liked] < horizon) | was_seen))
        is_told, is_closed = bool(shown) or is_second_report, totals.is_closed_loop

        if blend is not None:
            eligible = items.live[: items.rows].copy()
            eligible[viewer.met], eligible[liked] = False, True
            if horizon < viewer.next_arrival:
                eligible[items.arrivals[: items.rows] >= horizon] = False
            eligible[seen] = True
            if not eligible.any():
                return
            rows, exposure, prompted = self._study(blend, eligible, seen if is_told else None)
        elif is_told:
            rows, exposure = items.by_arrival(seen)[::-1], np.ones(len(seen))
            prompted = int(np.count_nonzero(self._wanted(rows)))
        else:
            return
        if new_likes:
            totals.prompt(prompted / new_likes)
        clicks = np.sign(self._wanted(rows))
        counted = (exposure > _LEAST_EXPOSURE) | ((clicks > 0) & (is_closed and not is_told))
        views, clicks = exposure[counted] * (not is_second_report), clicks[counted]
        places = viewer.counts.claim(items.ids_of(rows[counted].tolist()), viewer.visit, items)
        # In a closed loop the rate is a prior for little-known items, so the proven count less.
        newness = 1 / (1 + is_closed * totals.click_rate * viewer.counts.views[places])
        totals.view(float((newness * views).sum()), float((newness * clicks).sum()))
        viewer.counts.view(places, views, clicks, viewer.visit)

    def _study(self, blend: Blend, eligible: Mask, seen: Ints | None) -> tuple[Ints, Floats, int]:
        """Score the advice that the visit would have got, and tune the blend.

        Returns the candidates, the chance that each was shown, and how many shown ones were liked.
        """
        totals = self._viewer.totals
        is_closed = totals.is_closed_loop
        by_rank = totals.exposure if is_closed and seen is None else np.ones(_JUDGED)
        advice = Advice(self._viewer, blend, eligible, max(round(by_rank.sum()), 1), also=seen)
        wanted, leaders = self._wanted(advice.rows), advice.leaders(MAX_DEPTH)
        totals.judge(_hits(advice, leaders[:_JUDGED], wanted > 0))

        exposure = np.zeros(len(wanted))
        if seen is not None:
            exposure[~_outside(advice.rows, seen)] = 1
            prompted = np.flatnonzero(wanted * exposure)
        else:  # A like that is high in the feed's own order is taken to be its doing.
            exposure[leaders[: len(by_rank)]] = by_rank[: len(leaders)]
            if len(prompted := np.flatnonzero(wanted[leaders])):
                totals.rank(prompted)
        # Where people choose among what they are shown, the rest were not turned down.
        offered = exposure > 0.5 if is_closed else np.ones(len(wanted), np.bool_)
        if wanted[offered].any():
            blend.learn(advice.features[offered], advice.context, wanted[offered])
        return advice.rows, exposure, len(prompted)

    def _wanted(self, rows: Ints) -> Floats:
        ids = self._viewer.items.ids_of(rows.tolist())
        return np.array([self._wants.get(id, 0.0) for id in ids])


def _seen_with(viewer: Viewer, liked: Ints) -> Ints:
    """The rows that were reported as seen together with one that a later event likes."""
    seen = viewer.lists[2]
    visits = seen["visit"][~_outside(seen["place"], viewer.counts.places[liked])]
    rows: Ints = viewer.counts.rows[seen["place"][~_outside(seen["visit"], visits)]]
    live: Ints = rows[rows != NEVER]
    return live


def _hits(advice: Advice, leaders: Ints, is_liked: Mask) -> Floats:
    """Whether the blend's list held a like, and then whether each adviser's own would have."""
    hits = np.zeros(1 + len(RANKINGS))
    if is_liked.any():
        opinions = advice.features[:, list(RANKINGS.values())]
        lists = np.argsort(-opinions, axis=0, kind="stable")[:_JUDGED]
        has_opinion = np.take_along_axis(opinions, lists, axis=0) != 0
        has_opinion[:, -1] = True  # The newest item's age is 0.
        hits[0], hits[1:] = is_liked[leaders].any(), (is_liked[lists] & has_opinion).any(axis=0)
    return hits


def _outside(places: Ints, others: Ints) -> Mask:
    taken = set(others.tolist())
    return np.array([place not in taken for place in places.tolist()], np.bool_)
