"""Makes the event files. Only `record` runs this: the tests read the committed files.

Each feed exercises one subject, and has its own seed, so that adding one changes no other.
"""

import base64
import itertools
import json
import math
import struct
from random import Random

DIMENSION = 6
TOPICS = ["art", "biz", "cars", "diy", "eco", "film"]
OBJECTIVES = ["logdet", "coverage", "facility_location", "feature_based", "mmr"]
INDEXES = ["certified", "batch", "naive", "hadamard", "lsh"]
MAX_COSINE = 0.97  # Near copies are in the feed `copies` alone.
START = 1_700_000_400  # A multiple of every privacy window below.


class Feed:
    """Writes one feed's events. With `now` set, each carries it as its `ts`."""

    def __init__(self, name, now=None):
        self.name, self.now, self.random = name, now, Random(name)
        self.lines, self.ids, self._vectors = [], [], []
        self._requests = itertools.count()

    def send(self, kind, **fields):
        event = {"type": kind, "feed": self.name} | ({"ts": self.now} if self.now else {}) | fields
        self.lines.append(json.dumps(event, separators=(",", ":"), ensure_ascii=False))

    def ask(self, kind, **fields):
        fields.setdefault("request_id", f"r{next(self._requests)}")
        self.send(kind, **fields)
        return fields["request_id"]

    def number(self, low, high):
        return round(self.random.uniform(low, high), 2)

    def some(self, values, most):
        return self.random.sample(values, self.random.randint(1, most))

    def shares(self, names, most):
        return {name: self.number(0.1, 1) for name in self.some(names, most)}

    def direction(self):
        return [self.number(-1, 1) for _ in range(DIMENSION)]

    def vector(self):
        while True:
            vector = self.direction()
            if all(_cosine(vector, other) < MAX_COSINE for other in self._vectors):
                self._vectors.append(vector)
                return vector

    def stock(self, count, vectors=True, **fields):
        for _ in range(count):
            self.ids.append(f"i{len(self.ids)}")
            item = {"vector": self.vector()} if vectors else {}
            item["score"] = self.number(0, 1)
            item["cost"] = self.random.choice([0.5, 1, 1, 1.5, 2, 3.5])
            item["groups"] = {"by": self.random.choice("abcd"), "in": self.random.choice("xxyz")}
            if self.random.random() < 0.15:
                del item["groups"][self.random.choice(["by", "in"])]
            if self.random.random() < 0.85:
                item["topics"] = self.shares(TOPICS, 2)
            self.send("upsert", id=self.ids[-1], **item | fields)

    def sometimes(self, chance, **fields):
        return {name: value for name, value in fields.items() if self.random.random() < chance}

    def rules(self, chance):
        pool = self.random.sample(self.ids, 12)
        scored = {id: self.number(-1, 2) for id in pool}
        return self.sometimes(
            chance,
            candidates=self.random.choice([[*pool, "gone"], scored]),
            exclude=self.some(self.ids, 5),
            filter=self.random.choice([{"in": "x"}, {"in": ["x", "y"], "by": ["a", "b", "c"]}]),
            max_per_group=self.random.choice([{"by": 1}, {"by": 2, "in": 2}, {"in": 1}]),
            budget=self.random.choice([1.5, 3, 4.5, 30]),
        )

    def terms(self, objective):
        terms = self.sometimes(
            0.6, query=self.direction(), diversity=self.random.choice([0, 0.2, 0.5, 0.8, 1])
        )
        if objective == "coverage":
            weights = self.random.choice([self.shares(TOPICS, 4), self.some(TOPICS, 4)])
            terms |= self.sometimes(0.6, topics=weights)
        return terms | {"objective": objective}

    def churn(self, vectors=True):
        self.send("delete", id=self.random.choice(self.ids))
        self.stock(1, vectors)
        self.send("upsert", id=self.random.choice(self.ids), score=self.number(0, 1.5))

    def taste(self, shift):
        """A few ids, drawn mostly from near place `shift`."""
        places = (shift + int(self.random.expovariate(0.35)) for _ in range(2))
        return list(dict.fromkeys(self.ids[place % len(self.ids)] for place in places))

    def wants(self, shift):
        liked, topics = self.taste(shift), self.shares(TOPICS[shift % 3 :][:4], 2)
        graded = {id: self.number(0.2, 1) for id in liked}
        return self.random.choice(
            [
                {"liked": liked},
                {"liked": liked},
                {"liked": graded},
                {"topics": topics},
                {"liked": liked, "topics": list(topics)},
            ]
        )


def _cosine(a, b):
    return sum(x * y for x, y in zip(a, b, strict=True)) / math.hypot(*a) / math.hypot(*b)


def _base64(vector):
    return base64.b64encode(struct.pack(f"<{len(vector)}f", *vector)).decode()


def selects():
    feed = Feed("select")
    feed.stock(70)
    feed.stock(4, vectors=False)
    for index in INDEXES:
        feed.send("configure", index=index)
        exact = index in INDEXES[:3]
        for objective in ["logdet", *(OBJECTIVES if exact else ["logdet"])]:
            for _ in range(8 if index == "certified" else 3):
                k = feed.random.randint(1, 7)
                feed.ask("select", k=k, **feed.terms(objective), **feed.rules(0.3))
            feed.churn()
    feed.send("configure", index=None)
    feed.ask("select")
    feed.ask("select", k=90, diversity=0.9, filter={"by": "a"})
    feed.ask("select", budget=0)
    feed.ask("select", candidates=[])
    feed.ask("select", k=3, max_per_group={"by": 0})
    defaults = {
        "k": 3,
        "query": feed.direction(),
        "diversity": 0.8,
        "candidates": feed.ids[:40],
        "exclude": feed.ids[:9],
        "filter": {"in": ["x", "z"]},
        "max_per_group": {"by": 1},
        "budget": 2.5,
        "objective": "coverage",
        "topics": {"art": 3, "eco": 0.5},
    }
    for name, value in defaults.items():
        feed.send("configure", **{name: value})
        feed.ask("select")
    feed.ask("select", exclude=[], filter={}, max_per_group={}, budget=9, topics=["biz"], k=None)
    for name in reversed(defaults):
        feed.send("configure", **{name: None})
        feed.ask("select", k=4)
    return feed


def ties():
    """Equal gains go to the higher relevance, and then to the earlier arrival."""
    feed = Feed("ties")
    for axis, score in enumerate([1, 1, 2, 1, 2, 0]):
        feed.ids.append("fbdace"[axis])
        vector = [int(axis == place) for place in range(DIMENSION)]
        feed.send("upsert", id=feed.ids[-1], vector=vector, score=score, topics=[TOPICS[axis]])
    feed.send("delete", id="f")
    feed.send("upsert", id="g", vector=[1, 0, 0, 0, 0, 0], score=1, topics=["art"], cost=0)
    for index in INDEXES[:3]:
        feed.send("configure", index=index)
        for objective, diversity in itertools.product(["logdet", "coverage", "mmr"], [0, 0.5, 1]):
            feed.ask("select", k=5, objective=objective, diversity=diversity)
        feed.ask("select", budget=2)
    feed.ask("schedule")
    return feed


def copies():
    feed = Feed("copies")
    for story in range(3):
        vector = feed.vector()
        for copy in range(3):
            near = [round(x + 0.02 * copy * feed.number(-1, 1), 3) for x in vector]
            feed.send("upsert", id=f"s{story}-{copy}", vector=near, score=3 - story - copy / 100)
    for diversity in (0, 0.1, 0.5, 1):
        feed.ask("select", k=5, diversity=diversity, query=feed.direction())
    return feed


def fields():
    """Every way to spell a value, what an upsert keeps and clears, and expiry."""
    feed = Feed("fields")
    feed.send("upsert", id=7, vector=_base64(feed.vector()), score=2, groups={"by": 1})
    feed.send("upsert", id="é/☃", vector=feed.vector(), payload={"t": ["<b>", 1.5, None]})
    feed.send("upsert", id="soon", vector=feed.vector(), score=3, expires_at=START + 10)
    feed.send("upsert", id="late", vector=feed.vector(), expires_at="2023-11-15T00:00:00+01:00")
    feed.send("upsert", id="kept", vector=feed.vector(), score=-1, expires_at=START, payload="p")
    feed.send("upsert", id="bare", topics=["art", 5], cost=0)
    feed.ask("select", request_id=12, query=_base64(feed.direction()))
    feed.send("select", objective="coverage", topics=[5])
    feed.ask("select", exclude=[7])
    feed.ask("select", candidates=[7, "soon"], filter={"by": 1})
    feed.ask("schedule", exclude=[7])
    feed.send("upsert", id="kept", expires_at=None, payload=None, score=None)
    feed.send("upsert", id="7", vector=feed.vector(), groups={"in": "x"}, topics={"biz": 0.5})
    feed.ask("select", filter={"in": "x"})
    feed.send("delete", id="never")
    for ts in (START + 9.5, str(START + 10), START, START * 1000, "2023-11-14T23:00:00"):
        feed.ask("select", ts=ts)
    feed.send("upsert", id="soon", vector=feed.vector())
    feed.send("upsert", id="stale", vector=feed.vector(), score=9, expires_at=START)
    feed.send("delete", id=7, ts=START + 9000)
    feed.ask("select")
    return feed


def sessions():
    feed = Feed("pages", START)
    feed.stock(36)
    feed.stock(4, score=2, expires_at=START + 100)
    for number, objective in enumerate(["logdet", "logdet", *OBJECTIVES]):
        first = feed.terms(objective) | feed.rules(0.2)
        request_id = feed.ask("select", session=number, k=3, **first)
        for _ in range(3):
            feed.now += 10
            feed.churn()
            later = feed.rules(0.2) | feed.sometimes(0.3, diversity=0.1, query=feed.direction())
            feed.ask("select", session=number, k=feed.random.randint(1, 4), **later)
        feed.ask("select", session=number, request_id=request_id)
    feed.send("upsert", id="top", vector=feed.vector(), score=5)
    feed.ask("select", session="s", k=2)
    feed.send("delete", id="top")
    feed.send("upsert", id="top", vector=feed.vector(), score=5)
    for pause in (0, 3599, 3601):
        feed.now += pause
        feed.ask("select", session="s", k=2)
    return feed


def _schedule(feed):
    return feed.ask(
        "schedule",
        **feed.sometimes(0.2, k=feed.random.randint(1, 7), exclude=feed.some(feed.ids[:8], 3)),
    )


_SCHEDULE_SETTINGS = [
    {"schedule": {"slots": 3}},
    {"max_per_group": {"by": 1}},
    {"filter": {"in": ["x", "y"]}, "exclude": ["i1"], "schedule": {"slots": 6}},
    {"schedule": {"budget": 4}},
    {"schedule": {"hard_cap": False}},
    {"filter": None, "max_per_group": None},
    {"schedule": {"budget": 3.5, "hard_cap": True}, "exclude": None},
    {"schedule": {"budget": 60}, "max_per_group": {"in": 1}},
    {"schedule": None, "max_per_group": None},
]


def likes():
    feed = Feed("likes")
    feed.stock(24, vectors=False)
    shown = [feed.ask("schedule")]
    for phase, settings in enumerate(_SCHEDULE_SETTINGS):
        feed.send("configure", **settings)
        for _ in range(6):
            shown.append(_schedule(feed))
            for _ in range(5):
                late = feed.sometimes(0.7, request_id=feed.random.choice(shown[-3:]))
                feed.send("feedback", **feed.wants(phase), **late)
        feed.churn(vectors=False)
    feed.send("feedback", liked=["i2", "gone"], clicked=["i3"], user="u", request_id=shown[-1])
    feed.ask("schedule")
    return feed


def clicks():
    feed = Feed("clicks")
    feed.stock(14, vectors=False)
    for phase, settings in enumerate(_SCHEDULE_SETTINGS):
        feed.send("configure", **settings)
        for _ in range(5):
            shown = _schedule(feed)
            for _ in range(5):
                clicked = feed.taste(phase // 3) if feed.random.random() < 0.7 else []
                feed.send("feedback", clicked=clicked, **feed.sometimes(0.8, request_id=shown))
        feed.churn(vectors=False)
    return feed


def likes_then_clicks():
    """Once likes are rare, the bandit answers in place of online greedy."""
    feed = Feed("likes-then-clicks")
    feed.send("configure", schedule={"slots": 2})
    feed.stock(6, vectors=False)
    for job in range(30):
        if job % 4 == 0:
            feed.ask("schedule")
        feed.send("feedback", **{"liked" if job < 2 else "clicked": feed.taste(job // 2)})
    return feed


def hedging(name, **settings):
    """Tastes that go round in a circle defeat the forecast, so the slots draw by Hedge."""
    feed = Feed(name)
    feed.send("configure", **settings)
    for number, cost in enumerate([1, 1, 1.5, 1, 0.5]):
        item = {"cost": cost, "topics": [TOPICS[number]], "groups": {"by": number % 4}}
        feed.send("upsert", id=f"i{number}", **item)
    for job in range(50):
        place = job % 4
        wants = {"liked": [f"i{place}"]} if job % 5 else {"topics": [TOPICS[place]]}
        feed.send("feedback", request_id=feed.ask("schedule"), **wants)
    return feed


def trifle():
    """By gain per cost, a cheap item would block the one that most visitors want."""
    feed = Feed("trifle")
    feed.send("configure", schedule={"budget": 4})
    feed.send("upsert", id="large", cost=4)
    feed.send("upsert", id="small", cost=0.1)
    for job in range(12):
        feed.send("feedback", liked=["large" if job % 4 else "small"])
        if job % 3 == 2:
            feed.ask("schedule")
    return feed


def _epoch(feed, shift, users, clicking=0.0, varied=True):
    """Feedback, an upsert that ends the epoch of 100 s, and requests for the new draw."""
    shown = feed.ask("schedule")
    for _ in range(users):
        clicked = {"clicked": feed.taste(shift), **feed.sometimes(0.5, request_id=shown)}
        job = clicked if feed.random.random() < clicking else feed.wants(shift)
        feed.send("feedback", user=feed.random.randrange(3 * users), **job)
    feed.now += 100
    feed.send("upsert", id=feed.random.choice(feed.ids), score=feed.number(0, 1))
    if varied:
        feed.ask("schedule", k=feed.random.randint(1, 9), exclude=feed.some(feed.ids[:8], 3))


def private(method):
    feed = Feed(f"private-{method}", START)
    terms = {"epsilon": 12, "window_s": 300, "epoch_s": 100, "method": method}
    feed.send("configure", privacy=terms, schedule={"slots": 3})
    feed.stock(14, vectors=False)
    feed.stock(2, vectors=False, score=1, expires_at=START + 450)
    changes = [
        {"max_per_group": {"by": 1}},
        {"privacy": {"max_per_user": 2.5, "memory_s": 200}, "schedule": {"slots": 6}},
        {"filter": {"in": ["x", "y"]}, "exclude": ["i1"], "privacy": {"epsilon": 4}},
        {"schedule": {"budget": 4}, "filter": None, "privacy": {"epsilon": 30, "delta": 1e-4}},
        {"schedule": {"budget": 60}, "privacy": {"window_s": 200}},
        {"schedule": {"budget": 3, "hard_cap": False}, "max_per_group": None, "exclude": None},
        {"filter": {"in": "none"}},
        {"filter": None, "privacy": {"method": "hedge" if method == "greedy" else "greedy"}},
    ]
    for phase, change in enumerate(changes):
        for _ in range(2):
            _epoch(feed, phase, users=12, clicking=0.25)
        feed.send("configure", **change)
        feed.churn(vectors=False)
    feed.send("feedback", user="early", liked=["i5"], ts=feed.now + 250)
    for _ in range(3):
        _epoch(feed, 0, users=4)
    feed.now += 5000
    feed.ask("schedule")
    return feed


def private_off_and_on():
    feed = Feed("private-switch", START)
    feed.stock(10, vectors=False)
    terms = {"epsilon": 8, "window_s": 400, "epoch_s": 100, "method": "greedy"}
    feed.send("configure", schedule={"slots": 3})
    for phase, privacy in enumerate([None, terms, None, terms, None, None, terms]):
        feed.send("configure", privacy=privacy)
        for _ in range(2):
            _epoch(feed, phase, users=5)
    return feed


def private_release():
    """Enough users for each window's reward to rise above its noise, by likes and by clicks."""
    feed = Feed("private-release", START)
    terms = {"epsilon": 60, "window_s": 200, "epoch_s": 100, "method": "greedy"}
    feed.send("configure", privacy=terms, schedule={"slots": 2})
    feed.stock(8, vectors=False)
    for epoch in range(6):
        _epoch(feed, 0, users=14, clicking=epoch >= 4, varied=False)
    return feed


def refusals():
    feed = Feed("default")
    feed.lines.append('{"type":"upsert","id":"a","vector":[1,0],"score":1}')
    feed.lines += [
        '{"type":"select","request_id":"cut","k":',
        "not json",
        "[1]",
        '{"id":"a"}',
        '{"type":"upsert","id":"\\ud800"}',
        '{"type":"upsert","id":"b","score":NaN}',
        '{"type":"upsert","id":"b","vector":[Infinity,0]}',
        '{"type":"upsert","id":"b","score":1e999}',
    ]
    for kind, wrong in [
        ("upsret", {}),
        ("zzz", {}),
        ("upsert", {}),
        ("upsert", {"id": ""}),
        ("upsert", {"id": 1.5}),
        ("upsert", {"id": "b", "embedding": [1, 0]}),
        ("upsert", {"id": "b", "zzz": 1}),
        ("upsert", {"id": "b", "vector": [0, 0]}),
        ("upsert", {"id": "b", "vector": []}),
        ("upsert", {"id": "b", "vector": [1e39, 0]}),
        ("upsert", {"id": "b", "vector": "!"}),
        ("upsert", {"id": "b", "vector": "AAA="}),
        ("upsert", {"id": "b", "vector": [1, 2, 3]}),
        ("upsert", {"id": "b", "score": "3"}),
        ("upsert", {"id": "b", "cost": -1}),
        ("upsert", {"id": "b", "topics": {"art": 2}}),
        ("upsert", {"id": "b", "expires_at": "tomorrow"}),
        ("upsert", {"id": "b", "expires_at": START * 1000}),
        ("delete", {}),
        ("delete", {"id": "a", "ts": "noon"}),
        ("feedback", {"user": "u"}),
        ("feedback", {"liked": {"a": 1.5}}),
        ("feedback", {"liked": ["a"], "zzz": 1}),
        ("feedback", {"liked": ["a"], "request_id": "never"}),
        ("configure", {"index": "zzz"}),
        ("configure", {"objective": "logdett"}),
        ("configure", {"index": "lsh", "objective": "coverage"}),
        ("configure", {"query": [1, 2, 3]}),
        ("configure", {"k": 1001}),
        ("configure", {"schedule": {"slots": 2, "budget": 2}}),
        ("configure", {"schedule": {"hard_cap": False}}),
        ("configure", {"schedule": {"slots": 1001}}),
        ("configure", {"schedule": {"slotz": 2}}),
        ("configure", {"privacy": {"method": "greedy"}}),
        ("configure", {"privacy": {"epsilon": 1, "method": "zzz"}}),
    ]:
        feed.send(kind, **wrong)
    terms = {"epsilon": 1, "method": "greedy"}
    for wrong in [{"epsilon": 0}, {"epsilon": 1e-9}, {"delta": 0}, {"epoch_s": 1e6}]:
        feed.send("configure", privacy=terms | wrong)
    feed.send("configure", privacy=terms, schedule={"slots": 251})
    for wrong in [
        {"k": 0},
        {"k": 2.0},
        {"k": True},
        {"k": 1001},
        {"top_k": 3},
        {"diversity": 1.5},
        {"budget": -1},
        {"max_per_group": {"by": -1}},
        {"objective": "zzz"},
        {"query": [0, 0]},
        {"query": [1, 2, 3]},
        {"session": ""},
        {"exclude": "a"},
    ]:
        feed.ask("select", **wrong)
    feed.ask("schedule", k=1001)
    feed.send("configure", index="hadamard")
    feed.ask("select", objective="mmr")
    feed.lines.append('{"type":"select"}')
    feed.send("configure", feed="wide", index="hadamard")
    feed.send("upsert", feed="wide", id="a", vector=[1] * 4097)
    feed.send("configure", feed="confidential", privacy=terms)
    feed.send("feedback", feed="confidential", liked=["a"])
    feed.send("feedback", feed="confidential", liked=["a"], user="u", request_id="never")
    return feed


def events():
    feeds = [
        selects(),
        ties(),
        copies(),
        fields(),
        sessions(),
        likes(),
        clicks(),
        likes_then_clicks(),
        hedging("hedge", schedule={"slots": 2}),
        hedging("hedge-cap", schedule={"budget": 2}, max_per_group={"by": 1}),
        hedging("hedge-mean", schedule={"budget": 2, "hard_cap": False}),
        trifle(),
        private("greedy"),
        private("hedge"),
        private_off_and_on(),
        private_release(),
        refusals(),
    ]
    return [line for feed in feeds for line in feed.lines]


def limits():
    """For a replay with the low limits of `replays.LOW_LIMITS`, and with no privacy key."""
    feed = Feed("small")
    feed.stock(9)
    feed.send("upsert", id="i0", payload="x" * 400)
    feed.send("upsert", id="i0", payload="x" * 1000)
    feed.send("upsert", id="i0", payload=[[[[[[1]]]]]])
    feed.send("upsert", id="i0", vector=[1] * 9)
    feed.send("configure", k=3, privacy={"epsilon": 1, "method": "greedy"})
    feed.ask("select", k=7)
    for session in "aaabca":
        feed.ask("select", session=session, k=2)
    for shown in [feed.ask("schedule", k=2) for _ in range(4)]:
        feed.send("feedback", request_id=shown, liked=["i1"])
    for id in feed.ids[:4]:
        feed.send("upsert", id=id, payload="x" * 250)
    feed.ask("select", k=4, candidates=feed.ids[:4])
    feed.ask("schedule", k=4, exclude=feed.ids[4:])
    for name in ("second", "third"):
        feed.send("upsert", feed=name, id="a")
    return feed.lines
