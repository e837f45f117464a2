"""A real, single-node Apache Kafka on loopback, for the demo and the tests."""

from __future__ import annotations

import base64
import hashlib
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

START_TIMEOUT_S = 180.0
# Without the optimising compiler the broker starts sooner, and runs a little slower.
QUICK_START = ("-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")

_ONE_NODE = {
    "process.roles": "broker,controller",
    "node.id": "1",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.num.partitions": "1",
    "offsets.topic.replication.factor": "1",
    "transaction.state.log.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "group.initial.rebalance.delay.ms": "0",
    "group.min.session.timeout.ms": "500",
    "log.cleaner.dedupe.buffer.size": str(16 << 20),
    # A restarted broker cannot register until the session of its former self has expired.
    "broker.session.timeout.ms": "3000",
    "broker.heartbeat.interval.ms": "300",
}


class KafkaUnavailable(Exception):
    """Kafka cannot be started here. The message says why."""


# The system may offer a port again before its first taker has bound it.
_recent_ports: deque[int] = deque(maxlen=256)


def free_port() -> int:
    """Return a loopback port that nothing listens on, and that no recent call returned."""
    while True:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port: int = probe.getsockname()[1]
        if port not in _recent_ports:
            _recent_ports.append(port)
            return port


def kafka_classpath() -> str:
    """Return the Java class path of Kafka. Maven fetches it into the user's cache once (44 MB)."""
    if shutil.which("java") is None:
        raise KafkaUnavailable("a local Kafka needs Java 17 or later, and `java` is not on PATH")
    pom = Path(__file__).with_name("kafka-pom.xml")
    if not pom.exists():  # In a checkout. Building the wheel copies it beside this file.
        pom = Path(__file__).parents[2] / "deploy" / "kafka" / "pom.xml"
    return str(maven_files("kafka", pom) / "*")


def maven_files(name: str, pom: Path) -> Path:
    """Return the cache folder with the dependencies of `pom`. Maven fetches them on first use."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "online-submod"
    jars = cache / f"{name}-{hashlib.sha256(pom.read_bytes()).hexdigest()[:12]}"
    if not jars.is_dir():
        _fetch_jars(name.capitalize(), pom, jars)
    return jars


def _fetch_jars(what: str, pom: Path, jars: Path) -> None:
    maven = shutil.which("mvn")
    if maven is None:
        raise KafkaUnavailable(f"a local {what} is fetched with Maven, and `mvn` is not on PATH")
    jars.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=jars.parent) as scratch:
        shutil.copy(pom, Path(scratch, "pom.xml"))
        goal = ["dependency:copy-dependencies", "-DoutputDirectory=jars"]
        _run(f"Maven could not fetch {what}", [maven, "--batch-mode", "--quiet", *goal], scratch)
        try:
            Path(scratch, "jars").rename(jars)
        except OSError:
            if not jars.is_dir():  # Otherwise another process has just fetched the same.
                raise


def _run(failure: str, command: Sequence[str], folder: str | Path) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise KafkaUnavailable(f"{failure}: {(done.stdout + done.stderr).strip()[:600]}")


class LocalKafka:
    """A broker that keeps its data in `folder`. It can be stopped and started again.

    `properties` are added to the broker's configuration. `listeners` maps the names of further
    listeners to their security protocols; `addresses` then says where each one listens.
    """

    def __init__(
        self,
        folder: Path,
        properties: Mapping[str, str] | None = None,
        listeners: Mapping[str, str] | None = None,
        java_options: Sequence[str] = QUICK_START,
    ) -> None:
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **(listeners or {})}
        self.addresses = {name: f"127.0.0.1:{free_port()}" for name in protocols}
        self.bootstrap = self.addresses["PLAINTEXT"]
        self._folder = folder.resolve()
        self._java_options = java_options
        self._process: subprocess.Popen[bytes] | None = None
        self.properties = {
            **_ONE_NODE,
            "log.dirs": "data",
            "controller.quorum.voters": f"1@{self.addresses['CONTROLLER']}",
            "listeners": ",".join(f"{name}://{at}" for name, at in self.addresses.items()),
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            **(properties or {}),
        }

    def start(self) -> Self:
        """Start the broker, and wait until it serves clients. Raises `KafkaUnavailable`."""
        java = ["java", "-cp", kafka_classpath(), *self._java_options]
        self._folder.mkdir(parents=True, exist_ok=True)
        lines = (f"{name}={value}\n" for name, value in self.properties.items())
        (self._folder / "server.properties").write_text("".join(lines))
        if not (self._folder / "data" / "meta.properties").exists():
            # Nodes that name the same voters are one cluster.
            digest = hashlib.sha256(self.properties["controller.quorum.voters"].encode()).digest()
            cluster = base64.urlsafe_b64encode(digest[:16]).decode().rstrip("=")
            tool = ["kafka.tools.StorageTool", "format", f"--cluster-id={cluster}"]
            command = [*java, *tool, "--config=server.properties"]
            _run("Kafka could not format its storage", command, self._folder)
        with (self._folder / "broker.log").open("wb") as log:
            self._process = subprocess.Popen(
                [*java, "kafka.Kafka", "server.properties"],
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
            )
        try:
            self._wait_until_listening(self._process)
        except BaseException:
            self.stop()
            raise
        return self

    def stop(self) -> None:
        """End the broker at once, as a crash would. It recovers its log if it is started again."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None

    def freeze(self) -> None:
        """Leave the broker silent with its connections open, as a host that hangs would."""
        assert self._process is not None
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        """Let a frozen broker go on."""
        assert self._process is not None
        self._process.send_signal(signal.SIGCONT)

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _wait_until_listening(self, process: subprocess.Popen[bytes]) -> None:
        # Kafka opens its client ports last of all, once it can answer on them.
        waiting = [int(address.rpartition(":")[2]) for address in self.addresses.values()]
        deadline = time.monotonic() + START_TIMEOUT_S
        while process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", waiting[-1])):
                    time.sleep(0.05)
                    continue
            waiting.pop()
            if not waiting:
                return
        said = (self._folder / "broker.log").read_text(errors="replace").strip()[:600]
        raise KafkaUnavailable(f"Kafka did not start: {said or 'it gave no reason'}")
