"""Memory and time of a personal feed with 100,000 and with 1,000,000 users.

Each user has liked 20 of 20,000 items, drawn by Zipf's law. The histories enter the engine as
state records, as in a restore, since a million visits would take half an hour. Both engines live
in one process and take turns, so their times can be compared.
"""

import gc
import json
import time
from collections.abc import Iterator

import msgspec
import numpy as np

from benchmarks.support.timing import print_table
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.personal.history_pages import StoredPage
from online_submod_daemon.engine.records import Record
from online_submod_daemon.engine.shards.placement import history_key
from online_submod_daemon.engine.state.portable import StoredRun

SIZES = (100_000, 1_000_000)
ITEMS, LIKES, ROUNDS, PER_ROUND = 20_000, 20, 9, 50
VISITS = 3000
_CHUNK = 5000
_POPULARITY = np.cumsum(1 / np.arange(1, ITEMS + 1))


def resident() -> int:
    with open("/proc/self/statm") as statm:
        return int(statm.read().split()[1]) * 4096


def apply(engine: Engine, events: list[dict]) -> float:
    """Seconds of processor time for each event."""
    records = [Record(json.dumps(event).encode()) for event in events]
    started = time.process_time()
    outcome = engine.apply(records)
    assert not outcome.dead_letters
    return (time.process_time() - started) / len(events)


def popular(random: np.random.Generator, *shape: int) -> np.ndarray:
    return np.searchsorted(_POPULARITY, random.random(shape) * _POPULARITY[-1])


def histories(users: int) -> Iterator[list[tuple[bytes, bytes]]]:
    random = np.random.default_rng(0)
    for start in range(0, users, _CHUNK):
        records = []
        for user, drawn in enumerate(popular(random, _CHUNK, 3 * LIKES).tolist(), start):
            liked = [*map(str, dict.fromkeys(drawn))][:LIKES]
            page = StoredPage(1, [StoredRun(0.0, 0, 1.0, "liked", 1, 0, liked)])
            key = b"default\0uh" + history_key(str(user)) + bytes(4)
            records.append((key, msgspec.msgpack.encode(page)))
        yield records


def taught() -> list[tuple[bytes, bytes]]:
    """The state of a feed whose links are full, from visitors who keep no history."""
    engine, random = Engine(), np.random.default_rng(2)
    events = [{"type": "configure", "personal": {"max_users": 2 * max(SIZES)}}]
    events += [{"type": "upsert", "id": item} for item in range(ITEMS)]
    events += [{"type": "feedback", "liked": x} for x in popular(random, VISITS, LIKES).tolist()]
    apply(engine, events)
    return list(engine.dump())


def filled(state: list[tuple[bytes, bytes]], users: int) -> tuple[Engine, float, float]:
    """An engine, and the resident and the counted bytes that each user has added to it."""
    engine = Engine()
    engine.load(state)
    engine.settle()
    gc.collect()
    before, counted = resident(), engine.memory.used
    for records in histories(users):
        engine.load(records)
    gc.collect()
    return engine, (resident() - before) / users, (engine.memory.used - counted) / users


def written(engine: Engine, length: int, batch: int) -> float:
    """The bytes of state for each visit with ten `seen`, by users with histories of that length."""
    random, names = np.random.default_rng(length), [f"{length}/{batch}/{n}" for n in range(10)]

    def visits(count: int) -> list[Record]:
        seen = random.integers(ITEMS, size=(count, 10)).tolist()
        events = (
            {"type": "feedback", "user": names[n % len(names)], "seen": own, "clicked": own[:1]}
            for n, own in enumerate(seen)
        )
        return [Record(json.dumps(event).encode()) for event in events]

    engine.apply(visits(length))
    records = visits(1000)
    changes = (engine.apply(records[n : n + batch]).changes for n in range(0, 1000, batch))
    return (
        sum(len(key) + len(value or b"") for each in changes for key, value in each.items()) / 1000
    )


def main() -> None:
    random = np.random.default_rng(1)
    state = taught()
    engines = {users: filled(state, users) for users in SIZES}
    gc.freeze()
    selects, visits = ({users: [] for users in SIZES} for _ in range(2))
    for _ in range(ROUNDS):
        for users, (engine, *_) in engines.items():
            names = random.integers(users, size=PER_ROUND).tolist()
            likes = zip(names, popular(random, PER_ROUND, 1).tolist(), strict=True)
            selects[users].append(apply(engine, [{"type": "select", "user": n} for n in names]))
            feedback = [{"type": "feedback", "user": name, "liked": liked} for name, liked in likes]
            visits[users].append(apply(engine, feedback))
    rows = [
        [
            f"{users:,}",
            f"{held:,.0f}",
            f"{counted:,.0f}",
            f"{np.median(selects[users]) * 1e3:.2f}",
            f"{np.median(visits[users]) * 1e3:.2f}",
        ]
        for users, (_, held, counted) in engines.items()
    ]
    print_table(["Users", "Resident bytes a user", "Counted", "Select, ms", "Feedback, ms"], rows)
    engine = engines[SIZES[0]][0]
    print_table(
        ["Entries in a history", "Bytes a visit, 100 in a commit", "Each in its own commit"],
        [
            [length, *(f"{written(engine, length, n):,.0f}" for n in (100, 1))]
            for length in (10, 1000)
        ],
    )


if __name__ == "__main__":
    main()
