"""Ten minutes of churn at a steady catalogue size, on both logs at once: is memory flat?

Every id, topic, label, session, user and request is new, so whatever is never let go shows.
"""

import itertools
import secrets
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from matplotlib.figure import Figure

from benchmarks.kafka.rig import broker, new_cluster, resident_bytes
from benchmarks.support import wordnet
from benchmarks.support.timing import print_table, save_plot
from tests.support.daemon import Daemon

SECONDS = 600
ITEMS = 5000  # In each of the two feeds.
ARRIVALS = 100  # A second, in each feed.
SAMPLE_S = 5
# By default sessions and decisions take hours to reach their limits. These do so in a minute.
FLAGS = ("--session-idle-s", "30", "--max-decisions", "200")
SETTINGS = {"open": {}, "private": {"privacy": {"epsilon": 1, "window_s": 60, "epoch_s": 10}}}

Event = dict[str, Any]


class Churn:
    """Each item lives for `ITEMS / ARRIVALS` seconds. Half then expire, and half are deleted."""

    def __init__(self) -> None:
        self._vectors = wordnet.vectors(20_011)
        self._random = np.random.default_rng(0)
        self._names = (f"n{number}" for number in itertools.count())
        self._arrived = 0

    def second(self, second: int) -> list[Event]:
        events = [*self._items(), *self._requests(second)]
        return [
            event | {"feed": feed}
            for feed, settings in SETTINGS.items()
            for event in [{"type": "configure", "diversity": second % 9 / 10, **settings}, *events]
        ]

    def _items(self) -> Iterator[Event]:
        for number in range(self._arrived, self._arrived + ARRIVALS):
            yield {
                "type": "upsert",
                "id": number,
                "vector": self._vector(),
                "topics": [f"t{number // 50}", next(self._names)],
                "groups": {"author": f"a{number // 5}"},
                "expires_at": time.time() + ITEMS / ARRIVALS if number % 2 else None,
                "payload": {"title": f"Item {number}"},
            }
            if number % 2 == 0:
                yield {"type": "delete", "id": number - ITEMS}
        self._arrived += ARRIVALS
        for number in self._recent(ARRIVALS // 4):
            yield {"type": "upsert", "id": number, "score": self._random.random()}

    def _requests(self, second: int) -> Iterator[Event]:
        for options in (
            {"query": self._vector()},
            {"query": self._vector(), "max_per_group": {"author": 1}},
            {"objective": "coverage"},
            {"query": self._vector(), "session": f"s{second // 3}"},
            {"query": self._vector(), "session": next(self._names)},
            {"query": [1.0]},  # Refused.
        ):
            yield {"type": "select", "request_id": next(self._names), **options}
        for _ in range(4):
            yield {"type": "schedule", "request_id": (shown := next(self._names))}
            for job in (
                *({"liked": self._recent(3)} for _ in range(4)),
                {"topics": [f"t{number // 50}" for number in self._recent(2)]},
                {"clicked": self._recent(3)},
            ):
                yield {"type": "feedback", "user": next(self._names), "request_id": shown, **job}

    def _recent(self, count: int) -> list[int]:
        oldest = max(0, self._arrived - ITEMS // 2)
        return self._random.integers(oldest, self._arrived, count).tolist()

    def _vector(self) -> memoryview:
        return self._vectors[self._random.integers(len(self._vectors))].data


def sample(daemon: Daemon) -> tuple[float, float, float]:
    """Megabytes in memory and on disk, and live items."""
    disk = sum(path.stat().st_size for path in daemon.state_dir.rglob("*") if path.suffix != ".new")
    return resident_bytes(daemon.process.pid) / 1e6, disk / 1e6, daemon.metric("catalog_items")


def soak(daemons: dict[str, Daemon]) -> dict[str, np.ndarray]:
    churn, start = Churn(), time.monotonic()
    samples: dict[str, list[tuple[float, ...]]] = {name: [] for name in daemons}
    for second in range(1, SECONDS + 1):
        time.sleep(max(0, start + second - time.monotonic()))
        body = msgspec.json.encode(churn.second(second))
        for name, daemon in daemons.items():
            codes = [output["code"] for output in daemon.post(body) if output["type"] == "error"]
            if codes != ["dimension_mismatch"] * len(SETTINGS):
                raise RuntimeError(f"{name} gave the errors {codes}")
            if second % SAMPLE_S == 0:
                samples[name].append(((time.monotonic() - start) / 60, *sample(daemon)))
    return {name: np.array(rows) for name, rows in samples.items()}


def main() -> None:
    secret = {"ONLINE_SUBMOD_PRIVACY_KEY": secrets.token_hex(32)}
    with ExitStack() as held:
        folder = Path(held.enter_context(tempfile.TemporaryDirectory()))
        logs = {"Kafka": new_cluster(held.enter_context(broker())).flags, "SQLite": []}
        daemons = {
            name: held.enter_context(Daemon(folder / name, *flags, *FLAGS, env=secret))
            for name, flags in logs.items()
        }
        results = soak(daemons)
        events = {name: daemon.metric("events_total") for name, daemon in daemons.items()}

    figure, rows = Figure(figsize=(6.4, 3)), []
    axes = figure.subplots()
    for name, samples in results.items():
        axes.plot(*samples.T[:2], label=name)
        minutes, memory, disk, items = samples[len(samples) // 2 :].T
        rows.append(
            [
                name,
                f"{events[name]:,.0f}",
                f"{items.min():,.0f} to {items.max():,.0f}",
                f"{memory.min():.1f} to {memory.max():.1f} MB",
                f"{np.polyfit(minutes, memory, 1)[0]:+.2f} MB a minute",
                f"{disk.min():.0f} to {disk.max():.0f} MB",
            ]
        )
    top = 1.2 * max(samples[:, 1].max() for samples in results.values())
    axes.set(xlabel="Minutes of churn", ylabel="Resident memory, MB", ylim=(0, top))
    axes.legend(loc="lower right")
    save_plot(figure, "soak")
    print_table(["Log", "Events", "Items, second half", "Memory", "Trend", "Disk"], rows)


if __name__ == "__main__":
    main()
