"""Greedy as the docs define it, in float64 on plain dicts. It shares no code with the product."""

import math
from collections import Counter
from functools import cache, cached_property

import numpy as np


def unit(vector):
    vector = np.asarray(vector, np.float32).astype(np.float64)
    return vector / np.linalg.norm(vector)


class ExactGreedy:
    """One request on `items`, an `{id: fields}` dict in order of arrival."""

    def __init__(self, items, scale=None, earlier=(), **request):
        self.items, self.request, self.earlier = items, request, list(earlier)
        self.logdet = request.get("objective", "logdet") == "logdet"
        candidates = request.get("candidates")
        self.pool = [id for id in items if candidates is None or id in candidates]
        self.units = {id: unit(items[id]["vector"]) for id in self.pool if "vector" in items[id]}
        query = request.get("query")
        direction = None if query is None else query / np.linalg.norm(query)
        self.relevance = {
            id: (candidates[id] if isinstance(candidates, dict) else items[id].get("score", 0))
            + (self.units[id] @ direction if direction is not None and id in self.units else 0)
            for id in self.pool
        }
        counted = [self.relevance[id] for id in self.units] or [0]
        self.scale = scale or (np.mean(counted), np.std(counted) if np.ptp(counted) else 0)
        self.element, self.picks = cache(self.element), cache(self.picks)

    def element(self, id):
        """What the objective sees of an item: its weighted vector, or its topics."""
        if not self.logdet:
            return self.items[id].get("topics", {})
        mean, deviation = self.scale
        z = (self.relevance[id] - mean) / deviation if deviation else 0
        return self.units[id] * math.exp((1 - self.request.get("diversity", 0.5)) * z)

    def value(self, ids):
        elements = self.earlier + [self.element(id) for id in ids]
        if self.logdet:
            rows = np.array(elements or np.zeros((0, 1)))
            return np.linalg.slogdet(np.eye(len(rows)) + rows @ rows.T)[1]
        weights = self.request.get("topics") or dict.fromkeys({t for e in elements for t in e}, 1)
        return sum(
            weight * (1 - math.prod(1 - each.get(topic, 0) for each in elements))
            for topic, weight in weights.items()
        )

    def gains(self, picks, ids):
        if not self.logdet:
            return np.array([self.value([*picks, id]) for id in ids]) - self.value(picks)
        rows = np.array([self.element(id) for id in ids])
        inside = np.eye(rows.shape[1])
        for element in self.earlier + [self.element(id) for id in picks]:
            inside += np.outer(element, element)
        return np.log1p(np.sum(rows * np.linalg.solve(inside, rows.T).T, axis=1))

    def cost(self, id):
        return self.items[id].get("cost", 1)

    def label(self, id, key):
        return self.items[id].get("groups", {}).get(key)

    @cached_property
    def eligible(self):
        excluded, wanted = self.request.get("exclude", ()), self.request.get("filter", {})
        return [
            id
            for id in (self.units if self.logdet else self.pool)
            if id not in excluded and all(self.label(id, key) in ok for key, ok in wanted.items())
        ]

    def feasible(self, picks):
        request = self.request
        left = request.get("budget", math.inf) - sum(map(self.cost, picks))
        caps = request.get("max_per_group", {})
        used = Counter((key, self.label(id, key)) for id in picks for key in caps)
        ids = [id for id in self.eligible if id not in picks and self.cost(id) <= left + 1e-9]
        for key, cap in caps.items():
            ids = [
                id for id in ids if (label := self.label(id, key)) is None or used[key, label] < cap
            ]
        return ids

    def one_pass(self, per_cost):
        picks = []
        top_k = self.logdet and self.request.get("diversity") == 0
        while len(picks) < self.request["k"] and (ids := self.feasible(picks)):
            keys = np.zeros(len(ids)) if top_k else self.gains(picks, ids)
            if per_cost and not top_k:
                keys = keys / [self.cost(id) or 1e-100 for id in ids]
            tied = np.flatnonzero(keys >= keys.max() * (1 - 1e-11) - 1e-15)
            picks.append(max((ids[i] for i in tied), key=lambda id: round(self.relevance[id], 13)))
        return picks

    def picks(self):
        by_gain = self.one_pass(per_cost=False)
        if "budget" not in self.request:
            return by_gain
        by_ratio = self.one_pass(per_cost=True)
        return by_ratio if self.value(by_ratio) > self.value(by_gain) + 1e-10 else by_gain
