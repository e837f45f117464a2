"""How long the daemon takes to get its state back, and how time and memory grow with the state."""

import shutil
import time
from collections import defaultdict

import numpy as np

from benchmarks.kafka.rig import (
    Traffic,
    broker,
    new_cluster,
    resident_bytes,
    selects,
    serving,
    upserts,
)
from benchmarks.support import wordnet
from benchmarks.support.timing import duration, print_table
from online_submod.kernels.arrays import Floats32
from tests.support.daemon import Daemon

ITEMS, ROUNDS = 100_000, 3
REQUESTS = 200
# The default session, 10 s, would end while a million events are produced to a frozen daemon.
FLAGS = ("--instance-id", "first", "--session-timeout", "120")

Figures = dict[str, float]


def until_decision(traffic: Traffic, start: float) -> float:
    traffic.send(selects(wordnet.queries(1)))
    traffic.answer()
    return time.perf_counter() - start


def life(bootstrap: str, vectors: Floats32) -> tuple[Figures, Figures]:
    """Seconds and bytes of one daemon that ingests, answers, and is killed twice."""
    seconds, memory = {}, {}
    with serving(new_cluster(bootstrap), *FLAGS) as (daemon, traffic):
        pid = daemon.process.pid
        memory["Memory, empty"] = resident_bytes(pid)
        seconds["Ingest"], used = traffic.drain(pid, upserts(vectors, range(len(vectors))))
        seconds["Processor time for 1,000 upserts"] = 1000 * used / len(vectors)
        seconds["First select"] = until_decision(traffic, time.perf_counter())
        seconds["Second select"] = until_decision(traffic, time.perf_counter())
        memory["Memory after ingest"] = resident_bytes(pid)
        memory["Peak while ingesting"] = resident_bytes(pid, "VmHWM")
        # A backlog, as at full load. Its selects share scans, but each follows an upsert.
        pairs = zip(
            selects(wordnet.queries(REQUESTS, seed=2)),
            upserts(vectors[:REQUESTS], range(REQUESTS)),
            strict=True,
        )
        used = traffic.drain(pid, [event for pair in pairs for event in pair])[1]
        seconds["Processor time for a waiting select"] = used / REQUESTS
        for source in ("the cache", "Kafka"):
            killed = time.perf_counter()
            daemon.kill()
            if source == "Kafka":
                shutil.rmtree(daemon.state_dir)
            daemon.start(wait=False)
            traffic.settle()  # Its request needs no scan, so the next one is the first that does.
            seconds[f"Kill to decision, restart from {source}"] = time.perf_counter() - killed
            first = until_decision(traffic, time.perf_counter())
            seconds[f"First select after a restore from {source}"] = first
            [restored] = [entry for entry in daemon.logs() if entry["event"] == "restored"]
            daemon.wait_ready()
            assert restored["source"] in source.lower()
            assert daemon.metric("catalog_items") == len(vectors)
            seconds[f"Restore from {source}"] = restored["seconds"]
            memory[f"Memory after a restore from {source}"] = resident_bytes(daemon.process.pid)
            memory[f"Peak while restoring from {source}"] = resident_bytes(
                daemon.process.pid, "VmHWM"
            )
    return seconds, memory


def takeover(bootstrap: str, vectors: Floats32) -> float:
    """Seconds from a kill to the next decision by an idle second daemon, with default flags."""
    cluster = new_cluster(bootstrap)
    with (
        serving(cluster) as (first, traffic),
        Daemon(first.state_dir / "second", *cluster.flags) as second,
    ):
        traffic.send(upserts(vectors, range(len(vectors))))
        traffic.settle()
        [owner] = [daemon for daemon in (first, second) if daemon.metric("partitions")]
        killed = time.perf_counter()
        owner.kill()
        return until_decision(traffic, killed)


def main() -> None:
    vectors = wordnet.vectors(10 * ITEMS)
    rounds: list[dict[str, list[float]]] = [defaultdict(list), defaultdict(list)]
    with broker() as bootstrap:
        taken_over = takeover(bootstrap, vectors[:ITEMS])  # First, so that Java is warm after it.
        for _ in range(ROUNDS):
            for samples, figures in zip(rounds, life(bootstrap, vectors[:ITEMS]), strict=True):
                for name, figure in figures.items():
                    samples[name].append(figure)
        tenfold = life(bootstrap, vectors)

    rows = []
    shown = (duration, lambda size: f"{size / 1e6:,.0f} MB")
    for samples, large, show in zip(rounds, tenfold, shown, strict=True):
        for name, figures in samples.items():
            usual = np.median(figures)
            rows.append([name, show(usual), show(large[name]), f"{large[name] / usual:.1f}"])
    rows.append(["Kill to decision, takeover", duration(taken_over), "", ""])
    print_table(["", f"{ITEMS:,} items", f"{10 * ITEMS:,} items", "Ratio"], rows)


if __name__ == "__main__":
    main()
