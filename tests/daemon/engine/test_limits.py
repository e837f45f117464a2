"""Events at and around every limit, on open, private and personal feeds."""

import json
import tracemalloc
from dataclasses import fields
from random import Random

import numpy as np
import pytest

from online_submod.privacy import draw as drawing
from online_submod_daemon.protocol.limits import MAX_RECORD_BYTES, Limits
from tests.support.engine import Driver, as_base64, dump_of, record, select, upsert

LOG_BYTES = 1_048_576 - 4096  # What Kafka takes by default, less room for headers.
SMALL = {
    "max_memory_bytes": 3 << 20,
    "max_feeds": 2,
    "max_items": 30,
    "max_dimensions": 4,
    "max_k": 12,
    "max_keys": 2,
    "max_work": 1,
    "max_sessions": 2,
    "max_session_bytes": 4000,
    "max_session_picks": 5,
    "session_idle_s": 5,
    "delete_memory_s": 5,
    "max_decisions": 2,
    "max_event_bytes": 200_000,
    "max_payload_bytes": 300,
    "max_decision_bytes": 1500,
    "max_depth": 4,
    "max_skew_s": 1,
}
CEILINGS = {
    each.name: each.metadata["ceiling"] for each in fields(Limits) if each.metadata["ceiling"]
}
LIMITS = {"small": Limits(**SMALL), "default": Limits(), "largest": Limits(**CEILINGS)}


class Edges:
    """Writes events in which one or two sizes lie at a limit, or one step to either side."""

    def __init__(self, random, limits, is_personal):
        self.is_personal = is_personal
        self.random, self.limits, self.now = random, limits, 1000
        self.dimension = random.choice([2, limits.max_dimensions])
        self.letter = random.choice(["x", "é", "\x01"])  # JSON writes the last as six bytes.

    def near(self, limit):
        return max(limit + self.random.choice([-1, 0, 0, 1]), 0)

    def text(self, size, number=0):
        start = f"{number}"
        return start + self.letter * max((size - len(start)) // len(self.letter.encode()), 0)

    def name(self, number):
        return self.text(self.random.choice([1, 900, self.near(1024)]), number)

    def names(self, total, counts):
        count = self.random.choice(counts)
        return [f"{number}".ljust(total // count - 12, "t") for number in range(count)]

    def items(self, count):
        return [self.text(1024, number) for number in range(min(count, 150))] + [
            *range(count - 150)
        ]

    def prelude(self, private):
        terms = {"epsilon": 1, "window_s": 100, "epoch_s": 10, "max_per_user": 3}
        terms["method"] = self.random.choice(["greedy", "hedge"])
        yield {"type": "configure", "privacy": terms if private else None}
        if self.is_personal:
            yield {"type": "configure", "personal": {"max_length": 10_000}}
        for number in range(min(self.limits.max_items - 3, 1000)):
            yield upsert(self.text(1024, number), topics=[f"t{number % 7}"])
        yield from map(upsert, range(min(self.limits.max_items - 30, 10_000) * (not private)))

    def event(self):
        random, limits = self.random, self.limits
        self.now += random.choice([0, 1, 11, self.near(limits.session_idle_s)])
        kind = random.choices(
            [self.upsert, self.select, self.schedule, self.feedback, self.configure, self.other],
            [3, 2, 4, 5, 2, 2],
        )[0]
        event = self.personalised(kind()) if self.is_personal else kind()
        return event | {"ts": self.now + random.choice([0, 0, self.near(limits.max_skew_s)])}

    def personalised(self, event):
        random, user = self.random, {"user": self.name(self.random.randrange(2))}
        if event["type"] == "feedback":
            event.pop("topics", None)
            return event | self.some(
                seen=lambda: random.choice([[*range(self.near(10_000))], self.items(150)]),
                disliked=lambda: self.names(random.choice([2048, 1_048_000]), [1, 2, 1000]),
            )
        if event["type"] == "configure":
            bounds = self.some(
                max_length=lambda: random.choice([1, self.near(10_000)]),
                max_age_s=lambda: random.choice([5e-324, 1.7e308]),
                max_users=lambda: random.choice([1, 2**31 - 1]),
            )
            return event | {"personal": bounds}
        if event["type"] == "schedule" and random.random() < 0.7:
            return (
                random.choice([select(k=self.near(self.limits.max_k)), {"type": "forget"}]) | user
            )
        return event | user if event["type"] == "select" else event

    def some(self, **choices):
        return {name: make() for name, make in choices.items() if self.random.random() < 0.5}

    def upsert(self):
        limits, near = self.limits, self.near
        return upsert(self.text(near(1024), self.random.randrange(40))) | self.some(
            vector=lambda: as_base64(np.ones(self.random.choice([self.dimension, near(2)]))),
            payload=lambda: self.random.choice(
                [
                    "p" * (near(limits.max_payload_bytes) - 2),
                    json.loads("[" * (depth := near(limits.max_depth - 1)) + "]" * depth),
                ]
            ),
            topics=lambda: self.names(near(65_536), [1, 64, 3000]),
            groups=lambda: {
                "g": self.random.choice(["l" * (near(65_536) - 6), self.names(65_536, [3000])])
            },
            numbers=lambda: dict.fromkeys(self.names(near(65_536), [1, 3000]), -1.7e308),
            published_at=lambda: self.random.choice([-1.7e308, 0, 1.7e308]),
            version=lambda: self.random.choice([-(2**63), 0, 2**63 - 1]),
            type=lambda: self.random.choice(["upsert", "update"]),
            score=lambda: self.random.choice([1.7e308, -1.7e308, 5e-324]),
            cost=lambda: self.random.choice([0, 5e-324, 1.7e308]),
        )

    def select(self):
        return select(k=self.random.choice([2, self.near(self.limits.max_k)])) | self.some(
            request_id=lambda: self.name(0),
            session=lambda: self.text(1024, self.random.randrange(3)),
            objective=lambda: "coverage",
            exclude=lambda: self.items(10_000),
            weights=lambda: {"score": self.random.choice([5e-324, 1e6]), "freshness": 1e6},
            half_life_s=lambda: self.random.choice([1e-9, 1.7e308]),
            like=lambda: self.items(self.random.choice([2, self.limits.max_k])),
            explain=lambda: self.items(self.random.choice([2, self.limits.max_k])),
            pin=lambda: {self.text(1024, 1): self.random.choice([1, 2**31 - 1])},
            spacing=lambda: {"g": 2**31 - 1, self.text(5000): 2},
            max_similarity=lambda: self.random.choice([-1, 1]),
        )

    def schedule(self):
        return {"type": "schedule"} | self.some(
            request_id=lambda: self.text(self.random.choice([1, self.near(1024)])),
            k=lambda: self.near(self.limits.max_k),
            exclude=lambda: self.items(self.random.choice([3, 20_000])),
        )

    def feedback(self):
        total = self.near(self.random.choice([65_536, 750_000, 1_000_000, 1_048_500]))
        return {"type": "feedback", "user": self.name(1), "clicked": []} | self.some(
            request_id=lambda: self.text(self.random.choice([1, 1024])),
            liked=lambda: self.random.choice([[*range(self.near(10_000))], self.items(150)]),
            topics=lambda: self.names(total, [1, 12, 256, self.near(500)]),
            clicked=lambda: self.items(3),
        )

    def configure(self):
        random = self.random
        sizes = [{"slots": self.near(most)} for most in (64, 250, self.limits.max_k)]
        budgets = [{"budget": each, "hard_cap": each < 9} for each in (5e-324, 3, 70, 1.7e308)]
        return {"type": "configure"} | self.some(
            schedule=lambda: random.choice(sizes + budgets),
            exclude=lambda: self.names(self.near(MAX_RECORD_BYTES) + 8000, [1, 1000]),
            k=lambda: self.near(self.limits.max_k),
        )

    def other(self):
        feed = self.text(self.near(255), self.random.randrange(3))
        elsewhere = self.random.choice([upsert("a"), select(), {"type": "drop"}]) | {"feed": feed}
        get = {"type": "get", "ids": self.items(self.near(self.limits.max_k))}
        delete = {"type": "delete", "id": self.name(3), "version": 2**63 - 1}
        return self.random.choice([elsewhere, elsewhere, get, delete])


def test_every_limit_has_a_small_value_here():
    assert SMALL.keys() == {limit.name for limit in fields(Limits)}


@pytest.mark.filterwarnings("error::RuntimeWarning:online_submod.personal.blend.blend")
@pytest.mark.parametrize("kind", ["open", "private", "personal"])
@pytest.mark.parametrize("size", LIMITS)
@pytest.mark.slow
def test_no_event_trips_a_bug_outgrows_the_log_or_draws_for_free(monkeypatch, size, kind):
    private = kind == "private"
    draws, draw = [], drawing.draw
    monkeypatch.setattr(drawing, "draw", lambda *a, **k: draws.append(a[3]) or draw(*a, **k))
    edges = Edges(Random(f"0{size}"), LIMITS[size], kind == "personal")
    driver = Driver(LIMITS[size])
    driver.accept(*edges.prelude(private), timestamp=edges.now)
    codes = set()
    for _ in range(50):
        event, before, drawn = edges.event(), driver.state.get(b"default\0lb"), len(draws)
        value = json.dumps(event, ensure_ascii=False, separators=(",", ":")).encode()
        answers = driver.apply([record(value, edges.now)])  # An `EngineFault` fails the test.
        outcome = driver.outcome
        codes.update(answer.get("code") for answer in answers)
        assert len(answers) == 1 or event["type"] not in ("select", "schedule")
        assert all(len(key + (value or b"")) < LOG_BYTES for key, value in outcome.changes.items())
        assert all(len(output.value) <= MAX_RECORD_BYTES for output in outcome.outputs)
        if len(draws) > drawn:
            assert not outcome.dead_letters and outcome.changes[b"default\0lb"] != before
    assert "internal_error" not in codes and {None, "limit_exceeded"} <= codes
    assert bool(draws) == private
    assert dict(driver.engine.dump()) == dump_of(driver.state, LIMITS[size])
    summaries = driver.engine.feeds()
    driver.restart()
    assert driver.engine.feeds() == summaries


@pytest.mark.parametrize(
    "topics", [["t" * 1_048_530], [f"{number:02000}" for number in range(500)]], ids=["one", "many"]
)
def test_topics_that_no_record_could_hold_are_refused(topics):
    event = json.dumps({"type": "feedback", "topics": topics}, separators=(",", ":")).encode()
    assert Driver().refuse(event)["code"] == "limit_exceeded"


@pytest.mark.slow
def test_a_click_far_down_a_list_of_many_topics_takes_bounded_memory():
    driver = Driver()
    driver.accept(*(upsert(n, topics=[f"{n}/{t}" for t in range(60)]) for n in range(1000)))
    driver.ask({"type": "schedule", "k": 1000})
    tracemalloc.start()
    driver.accept({"type": "feedback", "clicked": []})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 << 20  # One table of all items by all topics would take 480 MB.


@pytest.mark.slow
def test_the_largest_feedback_fits_in_a_record():
    driver = Driver()
    driver.accept(*map(upsert, range(10_000)))
    topics = [f"{number:01487}" for number in range(500)]
    driver.accept({"type": "feedback", "liked": [*range(10_000)], "topics": topics})
    assert 850_000 < max(map(len, driver.state.values())) < MAX_RECORD_BYTES
