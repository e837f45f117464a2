"""Events for a private feed whose windows last 100 s and whose epochs last 10 s.

Its method is `greedy` unless another is named.
"""

from tests.support.engine import Driver, ids, upsert

STARTS = {"greedy": {}, "counts": {"method": "counts", "epoch_s": None}}


def privacy(ts=None, **fields):
    terms = {"epsilon": 1, "window_s": 100, "epoch_s": 10, "method": "greedy"} | fields
    return {"type": "configure", "ts": ts, "privacy": terms}


def feedback(user, ts=None, **fields):
    return {"type": "feedback", "user": user, "ts": ts, **fields}


def crowd(count, name="u", **fields):
    return [feedback(f"{name}{number}", **fields) for number in range(count)]


def schedule(ts=None, **fields):
    return {"type": "schedule", "ts": ts, **fields}


class PrivateFeed(Driver):
    """A driver whose feed has the items i0, i1, ... and is private."""

    def __init__(self, items=20, slots=3, limits=None, **terms):
        super().__init__(limits)
        self.accept(privacy(**terms) | {"schedule": {"slots": slots}})
        self.accept(*(upsert(f"i{number}") for number in range(items)))

    def shown(self, ts=None, **fields):
        return ids(self.ask(schedule(ts, **fields)))

    @property
    def report(self):
        return self.engine.feeds()[0].schedule


def wants(random):
    """One job's fields: liked items, topics, clicks, or a mixture."""
    items = [f"i{number}" for number in random.sample(range(8), random.randint(1, 4))]
    fields = {
        "liked": {item: random.choice([1, random.random()]) for item in items},
        "topics": {name: random.random() * 0.5 + 0.5 for name in random.sample("xyz", 2)},
        "clicked": items,
    }
    return {name: fields[name] for name in random.sample(sorted(fields), random.choice([1, 1, 2]))}


def restless_stream(random, seconds=400, switch_off=False, **terms):
    """Feedback amid changes to the items and to every setting. Epsilon is never above 1."""
    yield privacy(**terms)
    for second in range(seconds):
        item, request = f"i{random.randrange(8)}", f"r{random.randrange(5)}"
        changes = [
            {"max_per_user": random.choice([1, 3, 2.5])},
            {"epoch_s": random.choice([2, 10, 50, None])},
            {"memory_s": random.choice([5, 30, 100, None])},
            {"method": random.choice(["counts", "greedy", "hedge"])},
            {"epsilon": random.choice([0.9, 1])},
        ]
        size = random.choice([{"slots": 1}, {"slots": 4}, {"budget": 5}])
        topics = {name: random.random() for name in random.sample("xyz", 2)}
        event = random.choices(
            [
                upsert(item, topics=topics, cost=random.choice([0.5, 1, 3])),
                {"type": "delete", "id": item},
                schedule(request_id=request, exclude=[item]),
                {"type": "configure", "privacy": random.choice(changes), "schedule": size},
            ],
            [8, 1, 8, 1],
        )[0]
        yield event | {"ts": second}
        if switch_off and random.random() < 0.01:
            yield {"type": "configure", "privacy": None}
            yield schedule(second + 0.5)
            yield privacy(**terms)
        for user in random.sample(range(12), 2):
            yield feedback(user, second + random.random() * 8, request_id=request, **wants(random))
