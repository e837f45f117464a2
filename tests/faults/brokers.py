"""Three brokers with the face of one, of which `stop` kills each in turn."""

import contextlib
import itertools
from concurrent.futures import ThreadPoolExecutor

from online_submod_daemon.local_kafka import LocalKafka
from tests.support.kafka import quick_java_options

REPLICATED = {
    "default.replication.factor": "3",
    "min.insync.replicas": "2",
    "offsets.topic.replication.factor": "3",
    "transaction.state.log.replication.factor": "3",
    "transaction.state.log.min.isr": "2",
    "replica.lag.time.max.ms": "5000",
    # A coordinator waits this long for a frozen broker to take a commit marker.
    "request.timeout.ms": "8000",
    # And a broker this long for a frozen controller to change the set of copies that are in sync.
    "controller.socket.timeout.ms": "8000",
    # Several coordinators, so that a fault of any broker is likely to hit one.
    "transaction.state.log.num.partitions": "3",
}


class ThreeBrokers(contextlib.AbstractContextManager):
    def __init__(self, folder):
        java = quick_java_options()
        self.nodes = [
            LocalKafka(folder / str(n), REPLICATED | {"node.id": n}, java_options=java)
            for n in range(3)
        ]
        voters = (f"{n}@{node.addresses['CONTROLLER']}" for n, node in enumerate(self.nodes))
        quorum = {"controller.quorum.voters": ",".join(voters)}
        for node in self.nodes:
            node.properties |= quorum
        self.bootstrap = ",".join(node.bootstrap for node in self.nodes)
        self.turns = itertools.cycle(self.nodes)
        self.down = None

    def __enter__(self):
        try:
            with ThreadPoolExecutor(3) as pool:  # None can start without a second.
                list(pool.map(LocalKafka.start, self.nodes))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        for node in self.nodes:
            node.stop()

    def stop(self):
        self.down = next(self.turns)
        self.down.stop()

    def start(self):
        self.down.start()
