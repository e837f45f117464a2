"""Events for a personal feed."""

from tests.support.engine import Driver, select, upsert
from tests.support.private_feed import feedback


def personal(**bounds):
    return {"type": "configure", "personal": bounds}


def forget(user):
    return {"type": "forget", "user": user}


def personal_records(state):
    """By their names within the personal part of the default feed."""
    return {key[9:]: value for key, value in state.items() if key.startswith(b"default\0u")}


def restored(state):
    driver = Driver()
    driver.state = dict(state)
    driver.restart()
    return driver


def busy_stream(random, count, **bounds):
    """Twenty users and fifty items, some without a vector, and an event each second."""

    def items(count):
        return [f"i{random.randrange(50)}" for _ in range(count)]

    def vector():
        return [random.gauss(0, 1) for _ in range(5)] if random.random() < 0.7 else None

    yield personal(**bounds)
    for ts in range(count):
        user, shown = f"user-{random.randrange(20)}", items(4)
        choices = [
            (5, upsert(*items(1), vector(), score=random.random())),
            (0.5, upsert(*items(1), vector(), expires_at=ts + 20)),
            (0.5, {"type": "delete", "id": items(1)[0]}),
            (2, select(user=user, k=4, explain=True)),
            (1, select(user=user, k=2, session="s")),
            (0.5, select(user=user, query=[1, 0, 0, 0, 1])),
            (0.5, {"type": "schedule", "request_id": "shared"}),
            (2, feedback(user, liked=items(2), seen=shown)),
            (2, feedback(user, clicked=shown[:1], seen=shown)),
            (2, feedback(user, clicked=items(1), request_id=random.choice(["shared", "own"]))),
            (0.5, feedback(user, seen=shown)),
            (0.5, feedback(user, disliked=items(1))),
            (0.3, feedback(None, liked=items(1))),
            (0.3, forget(user)),
        ]
        weights, events = zip(*choices, strict=True)
        yield random.choices(events, weights)[0] | {"ts": ts}
