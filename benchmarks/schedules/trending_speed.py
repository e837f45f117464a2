"""What feedback and a fresh schedule cost in the engine, beside a NumPy trending list."""

import statistics
import time
from collections.abc import Callable

import numpy as np

from benchmarks.support.timing import duration, print_table
from online_submod_daemon.engine.fold import Engine
from tests.support.engine import record

ROUNDS, REFRESH, TOPICS = 30, 20, 200


def seconds(work: Callable, given: object) -> float:
    start = time.perf_counter()
    work(given)
    return time.perf_counter() - start


def measure(items: int) -> list[list[str]]:
    random, engine = np.random.default_rng(0), Engine()

    def popular(among: int, count: int) -> list[int]:
        return (random.zipf(1.2, count) % among).tolist()

    upserts = [{"type": "upsert", "id": i, "topics": popular(TOPICS, 3)} for i in range(items)]
    kinds = {
        "liked": lambda: popular(items, 5),
        "topics": lambda: popular(TOPICS, 2),
        "clicked": lambda: popular(items, 1),
    }
    counts, table = random.random(items), []
    for kind, wants in kinds.items():
        engine.apply([record({**upsert, "feed": kind}) for upsert in upserts])
        request = [record({"type": "schedule", "feed": kind})]
        times = []
        for _ in range(ROUNDS):
            jobs = [
                record({"type": "feedback", "feed": kind, kind: wants()}) for _ in range(REFRESH)
            ]
            times.append(
                (
                    seconds(engine.apply, jobs) / REFRESH,
                    seconds(engine.apply, request),
                    seconds(engine.apply, request),
                    seconds(lambda kept: np.argpartition(counts * kept, -10), 0.99),
                )
            )
        medians = [statistics.median(column) for column in zip(*times, strict=True)]
        ratio = f"{medians[1] / medians[3]:.0f}"
        table.append([f"{items:,}", f"`{kind}`", *map(duration, medians), ratio])
    return table


def main() -> None:
    header = ["Items", "Feedback", "One job", "Fresh schedule", "Repeated", "Trending", "Ratio"]
    print_table(header, [row for items in (1000, 100_000) for row in measure(items)])


if __name__ == "__main__":
    main()
