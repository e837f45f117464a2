"""A seeded stream that uses every kind of event, and what `replay` answers to it."""

import base64
import json
from collections import Counter

import numpy as np

from tests.support.commands import json_lines, submod
from tests.support.daemon import DEADLINE_S

# Under one name, daemons on Kafka draw the noise of `replay`, and can be compared with it.
PRIVACY_ENV = {
    "ONLINE_SUBMOD_PRIVACY_KEY": "a key for tests, and for nothing else at all",
    "ONLINE_SUBMOD_DEPLOYMENT": "local",
}
START = 1_700_000_000  # In the past, so that no log finds a `ts` too far ahead.
DIMENSION = 8
ITEMS = 40
TOPICS = ["art", "food", "news", "science", "sport"]
ACTIONS = {"view": 0.1, "buy": 1, "return": -1}

# Each feed's first event configures it like this.
FEEDS = {
    "certified": {"schedule": {"slots": 4}},
    "batch": {"index": "batch", "schedule": {"budget": 6}},
    "hadamard": {"index": "hadamard"},
    "lsh": {"index": "lsh"},
    "clicks": {"schedule": {"slots": 3}},
    "personal": {
        "personal": {"max_length": 12, "max_users": 10, "max_age_s": 900, "actions": ACTIONS}
    },
    "private": {
        "schedule": {"slots": 3},
        # So loose a budget lets a few users sway the draws, and have their reward released.
        "privacy": {"epsilon": 500, "delta": 1e-6, "window_s": 200, "epoch_s": 50},
    },
}
SHARES = {
    "upsert": 0.25,
    "update": 0.03,
    "get": 0.02,
    "delete": 0.04,
    "select": 0.14,
    "page": 0.1,
    "schedule": 0.12,
    "feedback": 0.24,
    "configure": 0.02,
    "refused": 0.04,
}


def event_stream(seed, count, feeds=tuple(FEEDS), gets=False):
    """`count` events, one second apart. Each select and schedule has its own `request_id`.

    Some of the personal feed's feedback is late.
    A feed whose name is not in `FEEDS` gets the default settings. Without `gets`, every
    answer is a decision or an error.
    """
    rng = np.random.default_rng(seed)
    writers = [_FeedWriter(rng, feed, gets) for feed in feeds]
    events = []
    for number in range(count):
        writer = writers[number] if number < len(writers) else writers[rng.integers(len(writers))]
        events.append({"feed": writer.feed, "ts": START + number, **writer.event(number)})
    return events


def as_lines(events):
    return "".join(json.dumps(event) + "\n" for event in events).encode()


def replay(events, *flags, env=PRIVACY_ENV):
    """The outputs of the real command, less the line numbers that only it gives."""
    lines, timeout = as_lines(events).decode(), DEADLINE_S * (1 + len(events) / 5000)
    outputs = json_lines(
        submod("replay", *flags, "-", input=lines, env=env, timeout=timeout).stdout
    )
    return [{key: value for key, value in output.items() if key != "line"} for output in outputs]


class _FeedWriter:
    def __init__(self, rng, feed, gets):
        self.gets = gets
        self.rng = rng
        self.feed = feed
        self.written = 0
        self.last_schedule = None
        self.forgotten = Counter()

    def event(self, number):
        self.written += 1
        if self.written == 1:
            return {"type": "configure", **FEEDS.get(self.feed, {"k": 10})}
        if self.written <= 9:
            return self.upsert(number)
        event = getattr(self, self.rng.choice(list(SHARES), p=list(SHARES.values())))(number)
        return self._personalised(event, number) if self.feed == "personal" else event

    def upsert(self, number):
        item = self._item()
        if self.written > 9 and self._chance(0.15):
            return {"type": "upsert", "id": item, "score": self._share()}
        event = {
            "type": "upsert",
            "id": item,
            "vector": self._vector(),
            "score": self._share(),
            "topics": {topic: self._share() for topic in self._topics()},
            "groups": {"author": f"a{self.rng.integers(6)}", "tags": self._topics()},
            "numbers": {"stars": self._share()},
            "cost": int(self.rng.integers(1, 4)),
            "payload": {"title": f"Item {item}, édition {number}"},
        }
        if self._chance(0.2):
            event["expires_at"] = START + number + int(self.rng.integers(20, 300))
        if self._chance(0.3):
            event["published_at"] = START + number - int(self.rng.integers(500))
        return event | self._version()

    def update(self, number):
        fields = {"id": self._item(), "numbers": {"stars": self._share()}}
        return {"type": "update", **fields, **self._version()}

    def get(self, number):
        if not self.gets:
            return self.update(number)
        return {"type": "get", "request_id": f"r{number}", "ids": self._items(4)}

    def delete(self, number):
        return {"type": "delete", "id": self._item(), **self._version()}

    def select(self, number):
        choices = {
            "query": self._vector(),
            "diversity": self._share(),
            "objective": "coverage",
            "candidates": self._items(20),
            "exclude": self._items(5),
            "filter": {"author": ["a0", "a1", "a2", "a3"]},
            "max_per_group": {"author": 2},
            "budget": 7,
        }
        if self.feed in ("hadamard", "lsh"):
            del choices["objective"]
        options = {name: value for name, value in choices.items() if self._chance(0.25)}
        options |= self._editing(0.15)
        return {"type": "select", "request_id": f"r{number}", "k": 5, **options}

    def page(self, number):
        session = f"s{number // 200}-{self.rng.integers(2)}"
        page = {"type": "select", "request_id": f"r{number}", "k": 2, "session": session}
        return page | self._editing(0.15)

    def schedule(self, number):
        self.last_schedule = f"r{number}"
        return {"type": "schedule", "request_id": self.last_schedule}

    def feedback(self, number):
        event = {"type": "feedback", "user": f"u{self.rng.integers(30)}"}
        if self.feed == "clicks":
            if self.last_schedule is None:
                return self.schedule(number)
            return event | {"request_id": self.last_schedule, "clicked": self._items(12)}
        if self.last_schedule and self._chance(0.5):
            event["request_id"] = self.last_schedule
        return event | (
            {"topics": self._topics()} if self._chance(0.2) else {"liked": self._items(4)}
        )

    def configure(self, number):
        rules = dict.fromkeys(["filter", "max_similarity", "spacing", "weights"])
        rules |= {name: value for name, value in self._editing(0.4).items() if name in rules}
        return {"type": "configure", "diversity": self._share(), **rules}

    def refused(self, number):
        flaws = [{"query": [1.0, 2.0]}, {"diversity": 7}, {"diverstiy": 0.5}]
        return {"type": "select", "request_id": f"r{number}", **flaws[number % len(flaws)]}

    def _personalised(self, event, number):
        user, other = (f"u{each}" for each in self.rng.choice(12, 2, replace=False))
        if event["type"] == "get" and self._chance(0.5):
            return {"type": "get", "request_id": event["request_id"], "user": user}
        if event["type"] == "select":
            hide_s = {"seen": 60, "buy": 0} if self._chance(0.5) else 30
            fields = {"recent": self._items(3), "taste": self._share(), "hide_s": hide_s}
            event |= {name: value for name, value in fields.items() if self._chance(0.25)}
        if event["type"] == "select" and self._chance(0.8):
            if "session" in event:  # Each user's is another session, and `forget` ends it.
                event["session"] += f"/{user}/{self.forgotten[user]}"
            return event | {"user": user}
        if event["type"] != "feedback":
            return event
        if self._chance(0.1):
            self.forgotten[user] += 1
            return {"type": "forget", "user": user}
        if self._chance(0.1):
            self.forgotten[other] += 1
            return {"type": "merge", "user": user, "from": other}
        fields = {"seen": self._items(5), "disliked": self._items(1), "clicked": self._items(1)}
        fields["actions"] = {str(self.rng.choice(list(ACTIONS))): self._items(2)}
        fields["undo"] = self._items(6)
        event |= {name: value for name, value in fields.items() if self._chance(0.35)}
        if self._chance(0.15):
            event["ts"] = START + number - int(self.rng.integers(800))
        return event | {"user": user}

    def _editing(self, chance):
        choices = {
            "filter": {"tags": {"not": ["sport"]}, "stars": {"gte": 0.1}},
            "like": self._items(2),
            "weights": {"freshness": self._share()},
            "half_life_s": 100,
            "max_age_s": 600,
            "min_cosine": -0.2,
            "max_similarity": 0.6,
            "spacing": {"author": 3, "tags": 2},
            "pin": {self._item(): 2},
            "explain": self._items(3),
        }
        return {name: value for name, value in choices.items() if self._chance(chance)}

    def _version(self):
        return {"version": int(self.rng.integers(4))} if self._chance(0.4) else {}

    def _chance(self, probability):
        return self.rng.random() < probability

    def _share(self):
        return round(float(self.rng.random()), 3)

    def _item(self):
        return f"i{self.rng.integers(ITEMS)}"

    def _items(self, most):
        return sorted({self._item() for _ in range(most)})

    def _topics(self):
        return self.rng.choice(TOPICS, 2, replace=False).tolist()

    def _vector(self):
        vector = self.rng.normal(size=DIMENSION).astype("<f4")
        return base64.b64encode(vector).decode() if self._chance(0.5) else vector.tolist()
