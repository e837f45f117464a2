"""The visits a second that one personal feed holds, and what a visit costs an owner and a replica.

A visit is a select for a user, and then their feedback with ten `seen`.
"""

import argparse
import tempfile
import time
from contextlib import closing

import numpy as np

from benchmarks.kafka.rig import Traffic, broker, new_cluster, processor_seconds, serving
from benchmarks.kafka.traffic import FLAGS
from benchmarks.support.timing import duration, print_table
from benchmarks.support.traffic import HISTORY, PERSONAL, Events
from tests.support.daemon import Daemon, wait_until

P99_S = 0.1
STEP = 50
BACKLOG = 3000


def steady(traffic: Traffic, events: Events, rate: int, seconds: int) -> np.ndarray:
    visits = events.personal_visits(rate * seconds)
    return traffic.latencies(visits[::2], rate, visits[1::2])


def climb(traffic: Traffic, events: Events, seconds: int) -> None:
    """Raise the rate until two in a row miss the latency."""
    rows, misses, rate = [], 0, STEP
    while misses < 2:
        p50, p99 = np.percentile(steady(traffic, events, rate, seconds), [50, 99])
        rows.append([rate, duration(p50), duration(p99)])
        misses, rate = (misses + 1) * (p99 >= P99_S), rate + STEP
    print_table(["Visits a second", "p50", "p99"], rows)


def caught_up(replica: Daemon) -> None:
    time.sleep(0.5)
    wait_until(lambda: replica.metric("replica_lag_seconds") < 0.5, "the replica")


def costs(
    owner: Daemon, traffic: Traffic, replica: Daemon, asking: Traffic, events: Events
) -> None:
    """Processor time of each whole process, on backlogs."""
    first, second = owner.process.pid, replica.process.pid
    whole = traffic.drain(first, events.personal_visits(BACKLOG))[1] / BACKLOG
    caught_up(replica)
    before = processor_seconds(second)
    learning = traffic.drain(first, events.personal_feedback(BACKLOG))[1] / BACKLOG
    caught_up(replica)
    following = (processor_seconds(second) - before) / BACKLOG
    asking.settle()
    answering = asking.drain(second, events.personal_visits(BACKLOG)[::2])[1] / BACKLOG
    times = {
        "Owner: a select and its feedback": whole,
        "Owner: the feedback alone": learning,
        "Replica: a select": answering,
        "Replica: following one feedback": following,
    }
    print_table(["Processor time", "A visit"], [(name, duration(t)) for name, t in times.items()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--step-s", type=int, default=15)
    parser.add_argument("--warm-up-s", type=int, default=60, help="while Java compiles the broker")
    parser.add_argument("--vectors", action="store_true", help="give the items vectors")
    options, events = parser.parse_args(), Events()
    with broker() as bootstrap, serving(cluster := new_cluster(bootstrap), *FLAGS) as served:
        owner, traffic = served
        items = events.catalogue() if options.vectors else events.bare_catalogue()
        traffic.drain(owner.process.pid, [*items, PERSONAL, *events.personal_feedback(HISTORY)])
        steady(traffic, events, 2 * STEP, options.warm_up_s)
        climb(traffic, events, options.step_s)
        with (
            tempfile.TemporaryDirectory() as folder,
            Daemon(folder, *cluster.flags, *FLAGS, "--replica") as replica,
            closing(Traffic(cluster, "requests")) as asking,
        ):
            costs(owner, traffic, replica, asking, events)


if __name__ == "__main__":
    main()
