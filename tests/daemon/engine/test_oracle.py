"""The engine against a plain model of the documented semantics, with `slogdet` for a value."""

import math
from collections import Counter

import numpy as np
import pytest

from tests.support.engine import Driver, select, upsert

DIMENSION = 5


def unit(vector):
    return np.divide(vector, np.linalg.norm(vector))


def logdet(picks):
    return np.linalg.slogdet(np.eye(DIMENSION) + sum(np.outer(u, u) for u, _ in picks))[1]


def coverage(picks):
    return sum(1 - math.prod(1 - topics.get(t, 0) for _, topics in picks) for t in "abcd")


class Model:
    def __init__(self):
        self.items, self.sessions, self.now = {}, {}, 0

    def apply(self, event):
        self.now = max(self.now, event["ts"])
        self.expire()
        if event["type"] == "select":
            return self.select(event)
        if event["type"] == "delete":
            self.items.pop(event["id"], None)
        else:
            self.items.setdefault(event["id"], {}).update(event)
            self.expire()
        return None

    def expire(self):
        for name, item in list(self.items.items()):
            if item.get("expires_at", math.inf) <= self.now:
                del self.items[name]

    def relevance(self, item, terms):
        cosine = unit(item["vector"]) @ unit(terms["query"]) if "vector" in item else 0
        return item.get("score", 0) + cosine

    def select(self, event):
        pool = [self.relevance(item, event) for item in self.items.values() if "vector" in item]
        run = {"terms": event, "mean": np.mean(pool), "deviation": np.std(pool), "picks": {}}
        if "session" in event:
            run = self.sessions.setdefault(event["session"], run)
        terms, picks, page, authors = run["terms"], run["picks"], [], Counter()
        value = {"logdet": logdet, "coverage": coverage}[terms["objective"]]
        for _ in range(event["k"]):
            offers = []
            for arrival, (name, item) in enumerate(self.items.items()):
                author = item.get("groups", {}).get("author")
                full = author is not None and authors[author] >= event["max_per_group"]["author"]
                if name in picks or full or (value is logdet and "vector" not in item):
                    continue
                relevance = self.relevance(item, terms)
                z = (relevance - run["mean"]) / run["deviation"]
                root_weight = math.exp((1 - terms["diversity"]) * z)
                pick = root_weight * unit(item.get("vector", [1])), item.get("topics", {})
                gain = value([*picks.values(), pick]) - value(list(picks.values()))
                is_new = value is coverage or all(
                    unit(pick[0]) @ unit(other) < 0.98 for other, _ in picks.values()
                )
                offers.append((is_new, round(gain, 12), relevance, -arrival, name, author, pick))
            if not offers:
                break
            _, gain, _, _, name, author, picks[name] = max(offers)
            authors[author] += 1
            page.append({"id": name, "gain": pytest.approx(gain, abs=1e-6)})
        return page


def events(rng):
    def vector():
        return rng.normal(size=DIMENSION).astype(np.float32).tolist()

    for n in range(4):
        yield upsert(f"anchor{n}", vector(), ts=0)
    for step in range(150):
        name, ts, kind = f"i{rng.integers(20)}", step - int(rng.integers(5)), rng.random()
        if kind < 0.6:
            fields = {
                "vector": vector(),
                "score": rng.normal(),
                "topics": {str(t): rng.random() for t in rng.choice(list("abcd"), 2)},
                "groups": {"author": f"a{rng.integers(3)}"},
                "expires_at": step + int(rng.integers(-2, 40)),
            }
            yield upsert(name, ts=ts, **{k: v for k, v in fields.items() if rng.random() < 0.7})
        elif kind < 0.7:
            yield {"type": "delete", "id": name, "ts": ts}
        else:
            yield select(
                ts=ts,
                k=int(rng.integers(1, 5)),
                query=vector(),
                diversity=rng.uniform(0.1, 1),
                objective=str(rng.choice(["logdet", "coverage"])),
                max_per_group={"author": int(rng.integers(1, 3))},
                **({"session": f"s{rng.integers(5)}"} if rng.random() < 0.5 else {}),
            )


@pytest.mark.parametrize("seed", range(3))
def test_decisions_are_those_of_plain_greedy_on_the_live_items(seed):
    stream, model = list(events(np.random.default_rng(seed))), Model()
    expected = [page for event in stream if (page := model.apply(event)) is not None]
    assert [decision["items"] for decision in Driver().send(*stream)] == expected
