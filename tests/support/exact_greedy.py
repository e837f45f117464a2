"""Greedy as the docs define it, in float64 on plain dicts. It shares no code with the product."""

import math
import operator
from collections import Counter
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

COPY, ROUNDING = 0.98, 1e-7
WEIGHTS = {"query": 1, "score": 0.25, "freshness": 0}
BOUNDS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}


def unit(vector):
    """The direction of a vector, or of each row of a matrix, after rounding to float32."""
    vector = np.asarray(vector, np.float32).astype(np.float64)
    return vector / np.linalg.norm(vector, axis=-1, keepdims=True)


def listed(labels):
    return labels if isinstance(labels, list) else [labels]


def local_scale(relevance, diversity):
    """From the relevance of the eligible items, log w as a function. None if they all tie."""
    ranked = sorted(relevance, reverse=True)
    if not ranked or ranked[0] == ranked[-1]:
        return None
    tenth, low = ranked[:10][-1], ranked[:200][-1]
    if len(ranked) < 400:
        middle = min([ranked[len(ranked) // 2], *ranked[39:40]])
        step = max(tenth - middle, (ranked[0] - ranked[-1]) / 4)
    else:
        step = tenth - low or (ranked[0] - low or ranked[0] - ranked[-1]) / 4
    if diversity in (0, 1):
        return lambda r: 0.0
    return lambda r: 2 + (1 - diversity) / diversity * (r - low) / step


def plain_scale(relevance, diversity):
    if not relevance or not np.ptp(relevance):
        return None
    mean, deviation = np.mean(relevance), np.std(relevance)
    return lambda r: 2 * (1 - diversity) * (r - mean) / deviation


class Element(NamedTuple):
    """An item as it was when it was picked, as far as its page read it. The rest is read anew."""

    id: object
    unit: np.ndarray | None
    log_weight: float
    topics: dict
    groups: dict


class ExactGreedy:
    """One request on `items`, an `{id: fields}` dict in order of arrival.

    `before` is the session's last page. A later page repeats the first one's terms.
    """

    def __init__(self, items, before=None, now=0, **request):
        self.items = {id: dict(fields) for id, fields in items.items()}
        self.request, self.now = request, now
        self.element, self.picks, self.near = map(cache, (self.element, self.picks, self.near))
        self.labels = cache(self.labels)
        self.logdet = request.get("objective", "logdet") == "logdet"
        self.diversity = request.get("diversity", 0.5)
        self.balanced = "weights" in request or "like" in request
        candidates = request.get("candidates")
        self.pool = [id for id in items if candidates is None or id in candidates]
        self.embedded = [id for id, item in items.items() if "vector" in item]
        self.matrix = unit([items[id]["vector"] for id in self.embedded] or np.empty((0, 1)))
        self.units = dict(zip(self.embedded, self.matrix, strict=True))
        self.scores = {id: item.get("score", 0) for id, item in items.items()}
        if isinstance(candidates, dict):
            self.scores |= candidates
        if before is None:
            self.earlier, self.opened, self.typical, self.scale = [], now, None, None
            self.liked = {id: self.units.get(id) for id in request.get("like", ()) if id in items}
            self.direction = self.mean_direction()
        else:
            self.earlier = before.earlier + [before.element(id) for id in before.picks()]
            self.opened, self.typical, self.scale = before.opened, before.typical, before.scale
            self.liked, self.direction = before.liked, before.direction
        pins = sorted(
            (position, id) for id, position in request.get("pin", {}).items() if not before
        )
        self.pins = {
            id: position - 1
            for position, id in pins
            if id in items and id not in request.get("exclude", ()) and position <= request["k"]
        }
        counted = self.pool if isinstance(candidates, dict) else items
        if sizes := [abs(self.scores[id]) for id in counted if self.scores[id]]:
            self.typical = self.typical or math.exp(np.mean(np.log(sizes)))
        self.relevance = {id: sum(self.terms(id).values()) for id in items}
        if self.balanced:
            measure, counted = local_scale, self.eligible
        else:
            measure, counted = plain_scale, [id for id in self.pool if id in self.units]
        self.scale = self.scale or measure([self.relevance[id] for id in counted], self.diversity)

    def mean_direction(self):
        directions = [self.request["query"]] if "query" in self.request else []
        if liked := [each for each in self.liked.values() if each is not None]:
            directions.append(np.mean(liked, axis=0))
        total = sum(each / np.linalg.norm(each) for each in directions)
        return total / np.linalg.norm(total) if directions else None

    def cosine(self, id):
        has_one = self.direction is not None and id in self.units
        return self.units[id] @ self.direction if has_one else 0

    def terms(self, id):
        score = self.scores[id]
        if not self.balanced:
            return {"query": self.cosine(id), "score": score}
        age = max(self.opened - self.items[id].get("published_at", -math.inf), 0)
        values = {
            "query": self.cosine(id),
            "score": score / (abs(score) + self.typical) if self.typical else 0,
            "freshness": 0.5 ** (age / self.request.get("half_life_s", 86_400)),
        }
        weights = WEIGHTS | self.request.get("weights", {})
        return {name: weights[name] * value for name, value in values.items()}

    def element(self, id):
        item, log_weight = self.items[id], self.scale(self.relevance[id]) if self.scale else 0
        direction = self.units.get(id) if self.logdet or "max_similarity" in self.request else None
        groups = item.get("groups", {}) if "spacing" in self.request else {}
        return Element(id, direction, log_weight, item.get("topics", {}), groups)

    def value(self, ids):
        elements = self.earlier + [self.element(id) for id in ids]
        if self.logdet:
            columns, lengths = self.span(elements)
            return 2 * np.log(np.abs(np.linalg.qr(columns, "r").diagonal())).sum() + lengths
        topics = [each.topics for each in elements]
        weights = self.request.get("topics") or dict.fromkeys({t for e in topics for t in e}, 1)
        return sum(
            weight * (1 - math.prod(1 - each.get(topic, 0) for each in topics))
            for topic, weight in weights.items()
        )

    def span(self, elements):
        """Unit columns along (√w·v, e), and the log of the product of their squared lengths.

        At full length their Gram matrix is I + W^½ VV' W^½, whose determinant is the objective's.
        """
        elements = [each for each in elements if each.unit is not None]
        if not elements:
            return np.zeros((len(next(iter(self.units.values()), [0])), 0)), 0
        logs = np.array([each.log_weight for each in elements])
        lengths = np.logaddexp(0, logs)
        top = np.array([each.unit for each in elements]).T * np.exp((logs - lengths) / 2)
        return np.vstack([top, np.diag(np.exp(-lengths / 2))]), lengths.sum()

    def gains(self, picks, ids):
        if not self.logdet:
            gains = np.array([self.value([*picks, id]) for id in ids]) - self.value(picks)
            return np.where(gains < 1e-14, 0, gains)
        axes = np.linalg.qr(self.span(self.earlier + [self.element(id) for id in picks])[0])[0]
        rows = np.array([self.units[id] for id in ids])
        dimension = rows.shape[1]  # The axes are longer, and the rows are zero beyond this.
        residuals = rows @ axes[:dimension] @ axes.T
        residuals[:, :dimension] -= rows
        left = np.einsum("ij,ij->i", residuals, residuals)
        return np.logaddexp(0, np.log(left) + [self.element(id).log_weight for id in ids])

    def cost(self, id):
        return self.items[id].get("cost", 1)

    def labels(self, id, key):
        return {*listed(self.items[id].get("groups", {}).get(key, []))}

    def passes(self, id, key, test):
        if not isinstance(test, dict):
            return not self.labels(id, key).isdisjoint(listed(test))
        number = self.items[id].get("numbers", {}).get(key, math.nan)
        in_range = all(BOUNDS[name](number, test[name]) for name in test.keys() - {"not"})
        return in_range and self.labels(id, key).isdisjoint(listed(test.get("not", [])))

    @cached_property
    def eligible(self):
        request = self.request
        barred = {*request.get("exclude", ()), *self.liked, *(each.id for each in self.earlier)}
        oldest = self.now - request.get("max_age_s", math.inf)
        floor = None if self.direction is None else request.get("min_cosine")
        return [
            id
            for id in self.pool
            if id not in barred
            and (id in self.units or not self.logdet)
            and all(self.passes(id, *test) for test in request.get("filter", {}).items())
            and self.items[id].get("published_at", -math.inf) >= oldest
            and (floor is None or (id in self.units and self.cosine(id) >= floor - ROUNDING))
        ]

    def within(self, direction):
        """The items that are too like this direction."""
        if direction is None or not self.embedded:
            return set()
        given = self.request.get("max_similarity")
        limit = COPY - ROUNDING if given is None else given + ROUNDING
        return {self.embedded[i] for i in np.flatnonzero(self.matrix @ direction > limit)}

    def near(self, id):
        return self.within(self.units.get(id))

    @cached_property
    def near_earlier(self):
        known = [*self.liked.items(), *((each.id, each.unit) for each in self.earlier)]
        return set().union(*(self.near(id) if v is None else self.within(v) for id, v in known))

    def too_close(self, picks):
        return self.near_earlier.union(*map(self.near, picks))

    def feasible(self, picks):
        request = self.request
        left = max(request.get("budget", math.inf) - sum(map(self.cost, picks)), 0)
        closed = {*picks, *(self.too_close(picks) if "max_similarity" in request else ())}
        ids = [id for id in self.eligible if id not in closed and self.cost(id) <= left + 1e-9]
        for key, cap in request.get("max_per_group", {}).items():
            used = Counter(label for id in picks for label in self.labels(id, key))
            ids = [id for id in ids if all(used[label] < cap for label in self.labels(id, key))]
        return ids

    def positions(self):
        """Where each pick will stand, in the order in which they are taken."""
        pinned = list(self.pins.values())
        return pinned + [
            position for position in range(self.request["k"]) if position not in pinned
        ]

    def labels_around(self, picks, key, run):
        positions, found = self.positions(), set()
        for position, id in zip(positions, picks, strict=False):
            if abs(position - positions[len(picks)]) < run:
                found |= self.labels(id, key)
        for back, each in enumerate(reversed(self.earlier), 1):
            if back + positions[len(picks)] < run:
                if key in each.groups:
                    found |= {*listed(each.groups[key])}
                elif each.id in self.items:
                    found |= self.labels(each.id, key)
        return found

    def preferred(self, picks, copies_last):
        copies = self.too_close(picks) if copies_last else ()
        spacing = self.request.get("spacing", {})
        around = {key: self.labels_around(picks, key, run) for key, run in spacing.items()}
        if not (copies or around):
            return self.feasible(picks)
        faults = {
            id: (id in copies, sum(bool(self.labels(id, key) & around[key]) for key in around))
            for id in self.feasible(picks)
        }
        least = min(faults.values(), default=None)
        return [id for id in faults if faults[id] == least]

    def one_pass(self, per_cost, copies_last):
        picks = list(self.pins)
        top_k = self.logdet and self.diversity == 0
        while len(picks) < self.request["k"] and (ids := self.preferred(picks, copies_last)):
            keys = np.zeros(len(ids)) if top_k else self.gains(picks, ids)
            if per_cost and not top_k:
                keys = keys / [self.cost(id) or 1e-100 for id in ids]
            tied = np.flatnonzero(keys >= keys.max() * (1 - 1e-11))
            picks.append(max((ids[i] for i in tied), key=lambda id: round(self.relevance[id], 13)))
        return picks

    def best_pass(self, copies_last):
        by_gain = self.one_pass(False, copies_last)
        if "budget" not in self.request:
            return by_gain
        by_ratio = self.one_pass(True, copies_last)
        return by_ratio if self.value(by_ratio) > self.value(by_gain) + 1e-10 else by_gain

    def picks(self):
        picks = self.best_pass(copies_last=False)
        if self.logdet and self.diversity and "max_similarity" not in self.request:
            chosen = range(len(self.pins), len(picks))
            if any(picks[n] in self.too_close(picks[:n]) for n in chosen):
                picks = self.best_pass(copies_last=True)
        return [id for _, id in sorted(zip(self.positions(), picks, strict=False))]
