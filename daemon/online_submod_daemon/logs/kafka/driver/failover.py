"""An aiokafka network client that leaves an unresponsive broker within seconds.

aiokafka has one time-out for connecting and for every request. A long one keeps it waiting on a
frozen broker. A short one would cut off large fetches on a slow link, and joins of a group. So the
time-out stays long, and a broker with a late request is probed on a new connection. If the probe
also gets no answer, the broker is "silent", and its connections are closed.

The client also replaces a connection before its SASL session ends. Signing in again on the same
connection would have to wait behind its requests, and brokers refuse that if the principal has
changed.
"""

from __future__ import annotations

import asyncio
import logging
import math
import random
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import structlog
from aiokafka import errors
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.conn import CloseReason, collect_hosts
from aiokafka.protocol.metadata import MetadataRequest

from online_submod_daemon.logs.kafka.driver.internals import metadata_request
from online_submod_daemon.logs.kafka.driver.session import Connection

logger = structlog.get_logger()

# A request is late once two checks in a row have found it unanswered.
CHECK_INTERVAL_S = 1.0
# A broker is silent if it does not answer a probe or a new connection within this time.
SILENCE_S = 3.0
# A broker that was silent within `RECENT_S` gets longer, so that a slow one is reached in the end.
LONG_SILENCE_S = 8.0
RECENT_S = 30.0
# For this long, nothing connects to a broker that was silent. The cluster replaces it meanwhile.
AVOID_S = 5.0
# Bootstrap servers are asked this far apart, without waiting for the earlier ones to fail.
NEXT_SERVER_S = 0.25
# A connection that could not be replaced serves for this long before the next try.
REPLACE_AGAIN_S = 1.0

_SECURITY = (
    "security_protocol",
    "ssl_context",
    "sasl_mechanism",
    "sasl_plain_username",
    "sasl_plain_password",
    "sasl_oauth_token_provider",
)
_UNREACHABLE = (errors.KafkaError, OSError)

# When each address was last found silent, and last probed. All clients of the process share these,
# so that only one of them has to wait for the time-out.
_silent_at: dict[str, float] = {}
_asked_at: dict[str, float] = {}


class NoServer(errors.KafkaConnectionError):  # type: ignore[misc]
    """No bootstrap server let us in. `causes` has each one's error."""

    def __init__(self, causes: Mapping[str, Exception]) -> None:
        super().__init__("; ".join(f"{server}: {error!r}" for server, error in causes.items()))
        self.causes = causes


async def first_answer(servers: Sequence[str], security: dict[str, Any], seconds: float) -> Any:
    """Return the cluster's metadata from whichever server gives it first. Raises `NoServer`."""
    causes: dict[str, Exception] = {}

    async def ask(server: str) -> Any:
        try:
            [(host, port, _)] = collect_hosts(server)
            return await _ask(host, port, security, seconds)
        except (*_UNREACHABLE, ValueError, OverflowError) as error:
            causes[server] = error

    unasked = sorted(servers, key=lambda server: (not _was_silent(server), random.random()))
    asking: set[asyncio.Task[Any]] = set()
    try:
        while unasked or asking:
            if unasked:
                asking.add(asyncio.create_task(ask(unasked.pop())))
            done, asking = await asyncio.wait(
                asking, timeout=NEXT_SERVER_S, return_when=asyncio.FIRST_COMPLETED
            )
            for task in done:
                if (metadata := task.result()) is not None:
                    return metadata
    finally:
        for task in asking:
            task.cancel()
    raise NoServer({server: causes[server] for server in servers})


class FailoverClient(AIOKafkaClient):  # type: ignore[misc]
    """Replaces `AIOKafkaClient` in every producer, consumer and admin client.

    Its metadata requests never make a broker create a topic, which would bring a deleted one back
    empty.
    """

    _closed = False
    _watching: asyncio.Task[None] | None = None

    async def bootstrap(self) -> None:
        self._security = {name: getattr(self, f"_{name}") for name in _SECURITY}
        self._connecting = asyncio.Lock()
        metadata = await first_answer(self._bootstrap_servers, self._security, LONG_SILENCE_S)
        self.cluster.update_metadata(metadata)
        self._sync_task = asyncio.create_task(self._md_synchronizer())
        self._watching = asyncio.create_task(self._watch())

    async def close(self) -> None:
        self._closed = True
        if self._watching is not None:
            self._watching.cancel()
        while self._conns:
            self._conns.popitem()[1].abort(CloseReason.SHUTDOWN)
        await super().close()

    async def wait_for_topic(self, topic: str) -> None:
        """Track the topic's metadata from now on, and wait until its partitions are known."""
        await self._wait_on_metadata(topic)

    def get_random_node(self) -> int:
        return self._nodes()[0]

    def _nodes(self) -> list[int]:
        """Return the brokers' ids in random order, with the recently silent ones last."""
        brokers = self.cluster.brokers()
        order = sorted(brokers, key=lambda broker: (_was_silent(_address(broker)), random.random()))
        return [broker.nodeId for broker in order]

    async def _metadata_update(self, cluster: Any, topics: Iterable[str] | None) -> bool:
        request = metadata_request(topics or ())
        for node in self._nodes():
            try:
                metadata = await self.send(node, request)
            except _UNREACHABLE:
                continue
            if metadata.brokers:
                cluster.update_metadata(metadata)
                return True
        try:  # Every known broker may have changed its address, so ask the bootstrap servers.
            metadata = await first_answer(self._bootstrap_servers, self._security, SILENCE_S)
        except NoServer:
            return False
        if {(*broker,) for broker in metadata.brokers} != {(*b,) for b in cluster.brokers()}:
            cluster.update_metadata(metadata)
        return False

    async def _get_conn(
        self, node_id: int, *, group: int = ConnectionGroup.DEFAULT, no_hint: bool = False
    ) -> Connection | None:
        connection: Connection | None = self._conns.get((node_id, group))
        if connection is not None and connection.fresh:
            return connection
        broker = self.cluster.broker_metadata(node_id)
        doubtful = broker is not None and _was_silent(_address(broker))
        if doubtful and asyncio.current_task() is not self._sync_task:
            await self.force_metadata_update()  # By now the cluster may have dropped it.
        async with self._connecting:
            if self._closed:  # Ends the tasks that aiokafka leaves behind, which retry for ever.
                raise asyncio.CancelledError
            connection = await self._replace(node_id, group)
        if connection is None:
            self.force_metadata_update()
            await asyncio.sleep(0.1)  # Without a pause, a producer would retry every 2 ms.
        return connection

    async def _replace(self, node_id: int, group: int) -> Connection | None:
        """Return a new connection, or the old one if it is still open and none can be made."""
        old: Connection | None = self._conns.get((node_id, group))
        if old is not None and old.fresh:
            return old
        new = await self._connect(node_id)
        if new is not None and self._closed:
            new.abort(CloseReason.SHUTDOWN)
            raise asyncio.CancelledError
        if old is not None and old.connected():
            if new is None:
                old.replace_at = time.monotonic() + REPLACE_AGAIN_S
                return old
            # Keyed by itself, the old connection gets no new requests. `_watch` closes it when
            # idle.
            self._conns[old] = old
        if new is not None:
            self._conns[node_id, group] = new
        return new

    async def _connect(self, node_id: int) -> Connection | None:
        broker = self.cluster.broker_metadata(node_id)
        if broker is None or _was_silent(address := _address(broker), AVOID_S):
            return None
        connection = Connection(
            broker.host,
            broker.port,
            client_id=self._client_id,
            request_timeout_ms=self._request_timeout_ms,
            max_idle_ms=self._connections_max_idle_ms,
            on_close=self._on_connection_closed,
            **self._security,
        )
        try:
            await connection.take_token()
            began = time.monotonic()
            async with asyncio.timeout(_silence_limit_s(address)):
                await connection.connect()
        except TimeoutError:
            _note_silence(address)
            return None
        except _UNREACHABLE as error:
            logging.getLogger("aiokafka").error("Unable to connect to %s: %s", address, error)
            return None
        if time.monotonic() - began < SILENCE_S / 2:
            _silent_at.pop(address, None)
        return connection

    async def _watch(self) -> None:
        """Close connections to silent brokers, so that aiokafka retries on other brokers."""
        first_seen: dict[object, float] = {}
        while True:
            await asyncio.sleep(CHECK_INTERVAL_S)
            for replaced in [c for key, c in self._conns.items() if key is c and not c._requests]:
                self._conns.pop(replaced).abort(CloseReason.IDLE_DROP)
            # Each connection, keyed by the future of its oldest unanswered request.
            oldest = {c._requests[0][2]: c for c in self._conns.values() if c._requests}
            late = [request for request in oldest if request in first_seen]
            first_seen = {request: first_seen.get(request, time.monotonic()) for request in oldest}
            for request in late:
                # A firewall can drop one connection to a broker that answers on others.
                if 1000 * (time.monotonic() - first_seen[request]) > self._request_timeout_ms:
                    oldest[request].abort(CloseReason.CONNECTION_TIMEOUT)
                else:
                    await self._probe(oldest[request])
            # Idle connections are closed too, or the next request on each would wait again.
            for connection in list(self._conns.values()):
                if _was_silent(_address(connection), AVOID_S):
                    connection.abort(CloseReason.CONNECTION_TIMEOUT)

    async def _probe(self, connection: Connection) -> None:
        address, now = _address(connection), time.monotonic()
        is_due = now - _asked_at.get(address, -math.inf) > SILENCE_S
        if is_due and not _was_silent(address, AVOID_S):
            _asked_at[address], seconds = now, _silence_limit_s(address)
            try:
                await _ask(connection.host, connection.port, self._security, seconds)
            except TimeoutError:
                _note_silence(address)
            except _UNREACHABLE:
                pass  # A broker that refuses the connection is not silent.


async def _ask(host: str, port: int, security: dict[str, Any], seconds: float) -> Any:
    """Fetch the list of brokers over a connection of its own, which is then closed."""
    connection = Connection(host, port, **security)
    await connection.take_token()
    async with asyncio.timeout(seconds):
        await connection.connect()
        try:
            metadata = await connection.send(MetadataRequest([]))
        finally:
            connection.abort(CloseReason.SHUTDOWN)
    if not metadata.brokers:
        raise errors.MetadataEmptyBrokerList
    return metadata


def _address(broker: Any) -> str:
    return f"{broker.host}:{broker.port}"


def _was_silent(address: str, within_s: float = RECENT_S) -> bool:
    return time.monotonic() - _silent_at.get(address, -math.inf) < within_s


def _silence_limit_s(address: str) -> float:
    return LONG_SILENCE_S if _was_silent(address) else SILENCE_S


def _note_silence(address: str) -> None:
    if not _was_silent(address, AVOID_S):
        logger.warning("broker_silent", broker=address)
        _silent_at[address] = time.monotonic()
