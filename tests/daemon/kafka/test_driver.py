"""`logs/kafka/driver/` relies on aiokafka's internals. These tests fail when one of them changes.

After an upgrade of aiokafka, read the source of whatever fails here before changing the test.
"""

import ast
import functools
import inspect
from operator import attrgetter
from pathlib import Path

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.client import AIOKafkaClient
from aiokafka.conn import AIOKafkaConnection
from aiokafka.consumer.fetcher import Fetcher
from aiokafka.producer.message_accumulator import MessageBatch
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest

import online_submod_daemon
from online_submod_daemon.logs.kafka.driver import failover, internals
from online_submod_daemon.logs.kafka.driver.session import Connection

DAEMON = Path(online_submod_daemon.__file__).parent
DRIVER = DAEMON / "logs/kafka/driver"
NO_SERVERS = {"bootstrap_servers": []}  # These clients are never started.

PARAMETERS = {
    AIOKafkaAdminClient._send_request: "self request node_id",
    AIOKafkaClient._get_conn: "self node_id group no_hint",
    AIOKafkaClient._md_synchronizer: "self",
    AIOKafkaClient._metadata_update: "self cluster_metadata topics",
    AIOKafkaClient._on_connection_closed: "self conn reason",
    AIOKafkaClient._wait_on_metadata: "self topic",
    AIOKafkaClient.bootstrap: "self",
    AIOKafkaClient.close: "self",
    AIOKafkaClient.get_random_node: "self",
    AIOKafkaConnection.authenticator_oauth: "self",
    AIOKafkaConnection.send: "self request expect_response",
    FetchRequest.__init__: "self max_wait_time min_bytes max_bytes isolation_level topics rack_id",
    MetadataRequest.__init__: "self topics allow_auto_topic_creation",
    OffsetRequest.__init__: "self replica_id isolation_level topics",
}
ATTRIBUTES = {
    "producer": [
        "_message_accumulator._batches",
        "_message_accumulator._pending_batches",
        "_sender.sender_task",
        "_txn_manager._transaction_waiter",
    ],
    "batch": ["_drain_waiter", "future"],
    "consumer": ["_client", "_fetcher"],
    "fetcher class": ["error_future"],
    "admin": ["_client"],
    "client": [
        *("_bootstrap_servers", "_client_id", "_connections_max_idle_ms", "_conns"),
        *("_request_timeout_ms", "_sync_task", *(f"_{name}" for name in failover._SECURITY)),
    ],
    "connection": ["_requests", "_sasl_oauth_token_provider", "_writer"],
}
PUBLIC_MODULES = {
    "aiokafka",
    "aiokafka.abc",
    "aiokafka.admin",
    "aiokafka.admin.config_resource",
    "aiokafka.coordinator.assignors.sticky.sticky_assignor",
    "aiokafka.errors",
    "aiokafka.partitioner",
}
# Interfaces that aiokafka documents for its users to implement. Its errors may be subclassed too.
INTERFACES = {"AbstractTokenProvider", "ConsumerRebalanceListener"}
NAMED_TUPLE = {"_asdict", "_replace"}


@functools.cache
def every_node(path):
    return list(ast.walk(ast.parse(path.read_text())))


def nodes(path, kind):
    return [node for node in every_node(path) if isinstance(node, kind)]


def private_attributes(path):
    found = nodes(path, ast.Attribute)
    return [n for n in found if n.attr[0] == "_" != n.attr[1:2] and n.attr not in NAMED_TUPLE]


@pytest.mark.parametrize("function", PARAMETERS, ids=attrgetter("__qualname__"))
def test_what_is_called_or_overridden_keeps_its_parameters(function):
    assert list(inspect.signature(function).parameters) == PARAMETERS[function].split()


async def test_the_private_attributes_are_there():
    producer = AIOKafkaProducer(**NO_SERVERS, transactional_id="id")
    holders = {
        "producer": producer,
        "batch": MessageBatch(TopicPartition("topic", 0), producer.create_batch(), 1, 0),
        "consumer": AIOKafkaConsumer(**NO_SERVERS),
        "fetcher class": Fetcher,
        "admin": AIOKafkaAdminClient(**NO_SERVERS),
        "client": AIOKafkaClient(**NO_SERVERS),
        "connection": AIOKafkaConnection("127.0.0.1", 0),
    }
    for holder, names in ATTRIBUTES.items():
        attrgetter(*names)(holders[holder])
    for name in ("producer", "consumer", "admin", "client"):
        assert type(internals.network_client(holders[name])) is AIOKafkaClient
    await producer.stop()
    await holders["consumer"].stop()


def test_aiokafka_still_calls_the_overrides_and_lists_a_request_with_its_future_last():
    for caller, code in [
        (AIOKafkaClient.ready, "self._get_conn("),
        (AIOKafkaClient._md_synchronizer, "self._metadata_update("),
        (AIOKafkaConnection._do_sasl_handshake, "self.authenticator_oauth()"),
        (AIOKafkaConnection.send, "(correlation_id, request_struct, fut)"),
    ]:
        assert code in inspect.getsource(caller)


def test_the_tables_here_list_every_private_name_that_the_driver_does_not_define():
    listed = {function.__name__ for function in PARAMETERS}
    listed |= {part for names in ATTRIBUTES.values() for name in names for part in name.split(".")}
    used = [node for path in DRIVER.glob("*.py") for node in private_attributes(path)]
    own = {node.attr for node in used if isinstance(node.ctx, ast.Store)}
    own |= {*vars(failover.FailoverClient), *vars(Connection)}
    assert {node.attr for node in used} - own - listed == set()


def test_no_file_outside_the_driver_uses_or_overrides_an_internal():
    found = []
    for path in DAEMON.rglob("*.py"):
        if path.parent == DRIVER or not any(x in path.read_text() for x in ("aiokafka", ".driver")):
            continue
        imports = [n for n in nodes(path, ast.ImportFrom) if n.module.startswith("aiokafka")]
        modules = {n.module for n in imports}
        modules |= {n.name for n in nodes(path, ast.alias) if n.name.startswith("aiokafka")}
        classes = {alias.name for node in imports for alias in node.names}
        bases = {ast.unparse(base) for node in nodes(path, ast.ClassDef) for base in node.bases}
        private = {
            ast.unparse(node)
            for node in private_attributes(path)
            if ast.unparse(node.value) not in ("self", "super()", "os")
        }
        misused = (modules - PUBLIC_MODULES) | (bases & classes - INTERFACES) | private
        found += [f"{path.relative_to(DAEMON)}: {name}" for name in misused]
    assert found == []
