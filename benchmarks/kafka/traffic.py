"""How fast one daemon works off a backlog of each kind of live traffic, beside the bare loop."""

import argparse
import os
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.kafka.rig import bare_loop, broker, new_cluster, selects, serving
from benchmarks.support import wordnet
from benchmarks.support.timing import print_table
from benchmarks.support.traffic import HISTORY, ITEMS, PERSONAL, Events

# Kafka's default session would end while a backlog is produced to a frozen daemon on a slow day.
FLAGS = ("--session-timeout", "120")
UPSERTS, FRESH, VISITS = "Upserts", "Selects with fresh queries", "A personal select and feedback"
BARE_VISITS = "The same, without vectors"


def kinds(events: Events) -> dict[str, tuple[Callable[[int], list[bytes]], int]]:
    """For each kind of traffic, what makes it, and how much of it is one backlog."""
    return {
        "Feedback with two likes": (events.feedback, 40_000),
        "A schedule and its feedback": (events.schedule_visits, 10_000),
        FRESH: (lambda count: selects(wordnet.queries(count, seed=count)), 2000),
        "The same select, no query": (events.same_selects, 2000),
        "The same select, an upsert before each": (
            lambda count: events.amid_upserts(events.same_selects(count)),
            2000,
        ),
        VISITS: (events.personal_visits, 2000),
    }


def daemon_rates(bootstrap: str, events: Events, checkout: Path | None = None) -> dict[str, float]:
    """A new process takes the kinds in turn. An earlier `checkout` only selects with queries."""
    env = None
    if checkout is not None:
        env = {"PYTHONSAFEPATH": "1", "PYTHONPATH": f"{checkout}{os.pathsep}{checkout / 'daemon'}"}
    with serving(new_cluster(bootstrap), *FLAGS, env=env) as (daemon, traffic):
        pid = daemon.process.pid
        rates = {UPSERTS: ITEMS / traffic.drain(pid, events.catalogue())[0]}
        for name, (make, count) in kinds(events).items():
            if checkout is None or name == FRESH:
                if name == VISITS:
                    traffic.drain(pid, [PERSONAL, *events.personal_feedback(HISTORY)])
                traffic.drain(pid, make(1))
                rates[name] = count / traffic.drain(pid, make(count))[0]
    if checkout is None:
        with serving(new_cluster(bootstrap), *FLAGS) as (daemon, traffic):
            pid, history = daemon.process.pid, events.personal_feedback(HISTORY)
            traffic.drain(pid, [PERSONAL, *events.bare_catalogue(), *history])
            rates[BARE_VISITS] = 2000 / traffic.drain(pid, events.personal_visits(2000))[0]
    return rates


def bare_rates(bootstrap: str, events: Events) -> dict[str, float]:
    with bare_loop(new_cluster(bootstrap), "records") as (bare, traffic):
        rates = {UPSERTS: ITEMS / traffic.drain(bare.pid, events.catalogue())[0]}
        for name, (make, count) in list(kinds(events).items())[:2]:
            rates[name] = count / traffic.drain(bare.pid, make(count))[0]
    return rates


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--against", type=Path, help="a checkout of an earlier release")
    options, events = parser.parse_args(), Events()
    ours, bare, earlier = (defaultdict(list) for _ in range(3))
    with broker() as bootstrap:
        for _ in range(2):  # Java compiles the broker meanwhile.
            bare_rates(bootstrap, events)
        for _ in range(options.rounds):
            runs = [(bare, bare_rates(bootstrap, events)), (ours, daemon_rates(bootstrap, events))]
            if options.against:
                runs.append((earlier, daemon_rates(bootstrap, events, options.against.resolve())))
            for samples, rates in runs:
                for name, rate in rates.items():
                    samples[name].append(rate)

    rows = []
    for name, rates in ours.items():
        rate = np.median(rates)
        others = [
            f"{np.median(each[name]):,.0f}" if name in each else "" for each in (bare, earlier)
        ]
        whose, baseline = ("the bare loop's upserts", bare[UPSERTS])
        if name not in (*bare, BARE_VISITS):
            whose, baseline = "selects with fresh queries", ours[FRESH]
        if name == FRESH and earlier:
            whose, baseline = "the earlier release's", earlier[FRESH]
        rows.append([name, f"{rate:,.0f}", *others, f"{rate / np.median(baseline):.3g} of {whose}"])
    print_table(["Traffic", "A second", "Bare loop", "Earlier release", "Ratio"], rows)


if __name__ == "__main__":
    main()
