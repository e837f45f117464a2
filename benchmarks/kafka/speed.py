"""The daemon's upsert rate and its latency on Kafka, beside the bare loop's in the same run."""

import argparse

import numpy as np

import online_submod as osm
from benchmarks.kafka.rig import K, bare_loop, broker, new_cluster, selects, serving, upserts
from benchmarks.support import wordnet
from benchmarks.support.timing import duration, median_seconds, print_table
from online_submod.kernels.arrays import Floats

ITEMS = 100_000
REQUESTS_A_SECOND, UPSERTS_A_SECOND = 100, 1000
WARM_UP_S = 75  # The broker gets faster for a minute or more, while Java compiles it.
DAEMON, BARE = "daemon", "bare loop"
LOOPS = {BARE: "records", "bare loop, building batches": "batches"}


def steady_load(seconds: int, seed: int) -> tuple[list[bytes], float, list[bytes]]:
    """Requests with fresh queries, and upserts: half replace an item, and half add one."""
    count = seconds * UPSERTS_A_SECOND
    numbers = np.random.default_rng(seed).integers(ITEMS, size=count)
    numbers[::2] = ITEMS + np.arange(0, count, 2)
    changes = upserts(wordnet.queries(count, seed=100 + seed), numbers)
    queries = wordnet.queries(seconds * REQUESTS_A_SECOND, seed=seed)
    return selects(queries), REQUESTS_A_SECOND, list(changes)


def one_select() -> float:
    catalog = osm.Catalog.from_arrays(wordnet.vectors(ITEMS))
    contender = {"select": lambda query: catalog.select(K, query=query)}
    return median_seconds(contender, wordnet.queries(301))["select"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--round-s", type=int, default=10)
    parser.add_argument("--warm-up-s", type=int, default=WARM_UP_S)
    parser.add_argument("--daemon-only", action="store_true", help="leave out the bare loops")
    options = parser.parse_args()
    loops = {} if options.daemon_only else LOOPS
    catalogue = list(upserts(wordnet.vectors(ITEMS), range(ITEMS)))
    first = selects(wordnet.queries(1)), 1, []
    drains: dict[str, list[float]] = {name: [] for name in (DAEMON, *loops)}
    waits: dict[str, list[Floats]] = {name: [] for name in (DAEMON, *loops)}
    with broker() as bootstrap:
        # The daemon uses parts of the broker that the bare loop does not, so each warms it up.
        warm_up = steady_load(options.warm_up_s // 2, options.rounds)
        with bare_loop(new_cluster(bootstrap), LOOPS[BARE]) as (bare, traffic):
            traffic.drain(bare.pid, catalogue)
            traffic.latencies(*warm_up)
        with serving(new_cluster(bootstrap)) as (daemon, traffic):
            traffic.drain(daemon.process.pid, catalogue)
            traffic.latencies(*warm_up)
        # New processes each round, so that the daemon's table has to grow in every one.
        for turn in range(options.rounds):
            load = steady_load(options.round_s, turn)
            with serving(new_cluster(bootstrap)) as (daemon, traffic):
                drains[DAEMON].append(traffic.drain(daemon.process.pid, catalogue)[0])
                traffic.latencies(*first)  # `recovery.py` reports a process's first select.
                waits[DAEMON].append(traffic.latencies(*load))
            for name, unit in loops.items():
                with bare_loop(new_cluster(bootstrap), unit) as (bare, traffic):
                    drains[name].append(traffic.drain(bare.pid, catalogue)[0])
                    traffic.latencies(*first)
                    waits[name].append(traffic.latencies(*load))

    rates = {name: ITEMS / np.median(seconds) for name, seconds in drains.items()}
    latencies = {name: np.concatenate(rounds) for name, rounds in waits.items()}
    rows = [
        [name, f"{rates[name]:,.0f}", *map(duration, np.percentile(seconds, [50, 90, 99, 100]))]
        for name, seconds in latencies.items()
    ]
    print_table(["", "Upserts a second", "p50", "p90", "p99", "Slowest"], rows)
    print(f"A select alone takes {duration(one_select())}.")


if __name__ == "__main__":
    main()
