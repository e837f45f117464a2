"""A real broker on loopback, and traffic to a process on it through confluent-kafka. Linux only."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec
import numpy as np

from online_submod.kernels.arrays import Floats, Floats32
from online_submod_daemon.local_kafka import LocalKafka
from tests.support.daemon import DEADLINE_S, Daemon
from tests.support.kafka import Cluster

FEED = "home"
K = 20


@contextmanager
def broker() -> Iterator[str]:
    """The address of a new broker. Unlike the tests' one, it has Java's optimising compiler."""
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalKafka(Path(folder), java_options=["-Xms1g", "-Xmx1g"]) as kafka,
    ):
        yield kafka.bootstrap


def new_cluster(bootstrap: str) -> Cluster:
    return Cluster(bootstrap, f"bench-{uuid.uuid4().hex[:8]}")


def upserts(vectors: Floats32, numbers: Iterable[int]) -> Iterator[bytes]:
    for number, vector in zip(numbers, vectors, strict=True):
        yield msgspec.json.encode({"type": "upsert", "id": f"item-{number}", "vector": vector.data})


def selects(queries: Floats32) -> list[bytes]:
    """Each one's `request_id` is its position."""
    return [
        msgspec.json.encode({"type": "select", "request_id": str(n), "k": K, "query": query.data})
        for n, query in enumerate(queries)
    ]


def resident_bytes(pid: int, field: str = "VmRSS") -> int:
    """A process's resident memory: now, or with `VmHWM`, at its peak."""
    return 1024 * int(Path(f"/proc/{pid}/status").read_text().partition(f"{field}:")[2].split()[0])


def processor_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


class Traffic:
    """Produces one feed's events, and reads the answers once they are committed."""

    def __init__(self, cluster: Cluster, topic: str = "events") -> None:
        self._topic, self._last = cluster.topic(topic), uuid.uuid4().hex
        self._producer = cluster.producer(linger_ms=0, socket_nagle_disable=True)
        self._consumer = cluster.consumer("decisions")

    def close(self) -> None:
        self._consumer.close()

    def send(self, events: Iterable[bytes]) -> None:
        """Returns once the broker has them."""
        for count, event in enumerate(events, 1):
            self._producer.produce(self._topic, event, FEED)
            if count % 20_000 == 0:
                self._producer.flush(DEADLINE_S)
        if self._producer.flush(DEADLINE_S):
            raise TimeoutError("the broker did not take the events")

    def answer(self) -> str:
        """Wait for the next answer, and return its `request_id`."""
        message = self._consumer.poll(DEADLINE_S)
        if message is None or message.error():
            raise TimeoutError(f"no answer: {message and message.error()}")
        answer = json.loads(message.value())
        if answer["type"] == "error":
            raise RuntimeError(answer["message"])
        return answer["request_id"]

    def settle(self) -> None:
        """Returns once all that was sent has been committed."""
        # A request that costs next to nothing, whatever the size of the catalogue.
        nothing = {"type": "select", "request_id": self._last, "candidates": ["item-0"]}
        self.send([msgspec.json.encode(nothing)])
        while self.answer() != self._last:
            pass

    def drain(self, pid: int, events: Iterable[bytes]) -> tuple[float, float]:
        """Seconds, by the clock and of its processor time, that a process needs for a backlog.

        It is frozen while the backlog is produced, so that the producer takes no core from it.
        """
        os.kill(pid, signal.SIGSTOP)
        try:
            self.send(events)
            start, used = time.perf_counter(), processor_seconds(pid)
        finally:
            os.kill(pid, signal.SIGCONT)
        self.settle()
        return time.perf_counter() - start, processor_seconds(pid) - used

    def latencies(self, requests: Sequence[bytes], rate: float, others: Sequence[bytes]) -> Floats:
        """Send `rate` requests a second, with `others` spread evenly between them.

        A latency runs from when the request was due to be sent, so no stall can hide.
        """
        due = np.arange(len(requests)) / rate
        between = (np.arange(len(others)) + 0.5) * len(requests) / rate / max(len(others), 1)
        timetable = sorted(
            zip([*due.tolist(), *between.tolist()], [*requests, *others], strict=True)
        )
        answered = np.empty(len(requests))
        start = time.perf_counter() + 0.05

        def listen() -> None:
            for _ in requests:
                number = int(self.answer())
                answered[number] = time.perf_counter() - start

        with ThreadPoolExecutor(1) as listener:
            listening = listener.submit(listen)
            for at, event in timetable:
                time.sleep(max(0, start + at - time.perf_counter()))
                self._producer.produce(self._topic, event, FEED)
            listening.result()
        self.settle()
        return answered - due


@contextmanager
def serving(
    cluster: Cluster, *flags: str, env: dict[str, str] | None = None
) -> Iterator[tuple[Daemon, Traffic]]:
    """`online-submod serve` with an empty disk, once it has answered a first request."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Daemon(folder, *cluster.flags, *flags, env=env) as daemon,
        closing(Traffic(cluster)) as traffic,
    ):
        traffic.settle()
        yield daemon, traffic


@contextmanager
def bare_loop(cluster: Cluster, unit: str) -> Iterator[tuple[subprocess.Popen[bytes], Traffic]]:
    """`benchmarks.kafka.bare`, once it has answered a first request."""
    for name in ("events", "decisions", "state"):
        cluster.create(name, 1)
    command = [sys.executable, "-m", "benchmarks.kafka.bare", cluster.bootstrap, cluster.prefix]
    with subprocess.Popen([*command, unit]) as process, closing(Traffic(cluster)) as traffic:
        try:
            traffic.settle()
            yield process, traffic
        finally:
            process.kill()
