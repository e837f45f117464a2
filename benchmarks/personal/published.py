"""The personal feed at its defaults, by the protocols of published tables, through events.

`python -m benchmarks.personal.published users FILE --labels FILE` leaves each user's last item out.
`python -m benchmarks.personal.published sessions TRAIN TEST` predicts the next click of a session.
With `--shards N` before either, the events go over HTTP to two daemons on a real broker.

A file may be compressed with gzip. A line holds one user's or session's items in order, separated
by spaces. A line of labels holds an item and then its labels, and a test line ends in its target.
"""

import argparse
import gzip
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from itertools import cycle, islice
from pathlib import Path

import msgspec
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.kafka.rig import broker, new_cluster, processor_seconds
from benchmarks.support.timing import print_table
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import Record
from tests.support.daemon import Daemon, wait_until

OPEN_SESSIONS = 200
_BATCH = 1000
Line = list[str]
Feed = Callable[[list[dict]], list[dict]]
"""From a batch of events to their answers."""


def read(path: Path) -> list[Line]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        return [line.split() for line in file if line.strip()]


def in_process() -> Feed:
    engine = Engine()

    def feed(events: list[dict]) -> list[dict]:
        outputs = engine.apply([Record(msgspec.json.encode(event)) for event in events]).outputs
        return [msgspec.json.decode(output.value) for output in outputs]

    return feed


@contextmanager
def on_kafka(shards: int) -> Iterator[Feed]:
    """The daemons take the batches in turn. At the end it prints the processor time of each."""
    with broker() as bootstrap, tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        flags = *new_cluster(bootstrap).flags, "--partitions", max(shards, 2)
        daemons = [stack.enter_context(Daemon(Path(folder, name), *flags)) for name in "ab"]
        wait_until(lambda: all(each.metric("partitions") for each in daemons), "a rebalance")
        for daemon in daemons:
            daemon.wait_ready()
        assert not daemons[0].post({"type": "configure", "personal": {"shards": shards}})
        before, turns = [processor_seconds(each.process.pid) for each in daemons], cycle(daemons)
        yield lambda events: next(turns).post(events)
        spent = np.array([processor_seconds(each.process.pid) for each in daemons]) - before
    shares = [f"{seconds:.0f} s, {seconds / spent.sum():.0%}" for seconds in spent]
    print_table(["Shards", "One daemon's processor time", "The other's"], [[shards, *shares]])


def apply(feed: Feed, events: Iterable[dict]) -> Iterator[list[str]]:
    """The ids of each decision."""
    waiting = iter(events)
    while batch := list(islice(waiting, _BATCH)):
        for answer in feed(batch):
            assert answer["type"] == "decision", answer
            yield [item["id"] for item in answer["items"]]


def catalogue(lines: list[Line], labels: list[Line]) -> Iterator[dict]:
    """In the order of their ids, which must not tell when items were first met."""
    topics = {item: own for item, *own in labels}
    yield {"type": "configure", "personal": {}}
    for item in sorted({item for line in lines for item in line}):
        yield {"type": "upsert", "id": item, "topics": topics.get(item)}


def interleaved(lines: list[Line], at_once: int) -> Iterator[dict]:
    """Each item is a visit. It comes from an open line, at random by what each has left."""
    random, waiting = np.random.default_rng(0), iter(enumerate(lines))
    while group := list(islice(waiting, at_once)):
        items = [iter(line) for _, line in group]
        turns = np.repeat(np.arange(len(group)), [len(line) for _, line in group])
        for turn in random.permutation(turns).tolist():
            yield {"type": "feedback", "user": group[turn][0], "liked": [next(items[turn])]}


def ranks_of(targets: list[str], lists: Iterable[list[str]]) -> np.ndarray:
    pairs = zip(targets, lists, strict=True)
    return np.array([ids.index(target) + 1 if target in ids else np.inf for target, ids in pairs])


def users(feed: Feed, given: argparse.Namespace) -> None:
    """The item before the last is the tables' validation item: it is input, but teaches nothing."""
    lines = read(given.file)
    list(apply(feed, catalogue(lines, read(given.labels) if given.labels else [])))
    list(apply(feed, interleaved([line[:-2] for line in lines], len(lines))))
    selects = ({"type": "select", "user": n, "recent": x[-2:-1]} for n, x in enumerate(lines))
    ranks = ranks_of([line[-1] for line in lines], apply(feed, selects))
    figures = np.mean(ranks <= 10), np.mean(1 / np.log2(ranks + 1))
    print_table(["Users", "HR@10", "NDCG@10"], [[len(ranks), *(f"{x:.4f}" for x in figures)]])


def sessions(feed: Feed, given: argparse.Namespace) -> None:
    """A session may return to an item, so nothing is hidden."""
    train, test = read(given.train), read(given.test)
    list(apply(feed, catalogue(train, [])))
    list(apply(feed, interleaved(train, OPEN_SESSIONS)))
    selects = ({"type": "select", "recent": line[:-1], "k": 20, "hide_s": 0} for line in test)
    ranks = ranks_of([line[-1] for line in test], apply(feed, selects))
    figures = np.mean(ranks <= 20), np.mean(1 / ranks)
    print_table(["Tests", "HR@20", "MRR@20"], [[len(ranks), *(f"{x:.4f}" for x in figures)]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shards", type=int)
    protocols = parser.add_subparsers(required=True)
    by_user, by_session = protocols.add_parser("users"), protocols.add_parser("sessions")
    by_user.add_argument("file", type=Path)
    by_user.add_argument("--labels", type=Path)
    by_user.set_defaults(run=users)
    by_session.add_argument("train", type=Path)
    by_session.add_argument("test", type=Path)
    by_session.set_defaults(run=sessions)
    given = parser.parse_args()
    threadpool_limits(1)
    with on_kafka(given.shards) if given.shards else nullcontext(in_process()) as feed:
        given.run(feed, given)


if __name__ == "__main__":
    main()
