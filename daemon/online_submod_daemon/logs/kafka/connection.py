"""Opening and closing aiokafka clients, without vague errors and without hanging."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import os
import socket
import ssl
from collections.abc import AsyncIterator
from typing import Any

import structlog
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.protocol.metadata import MetadataRequest

from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.settings import KafkaSettings

CONNECT_TIMEOUT_S = 8.0
CLOSE_TIMEOUT_S = 2.0
# aiokafka retries for ever while a broker is down, so each step with the broker has this deadline.
STEP_TIMEOUT_S = 15.0

# Failures that can pass by themselves. OSError includes TimeoutError.
TRANSIENT = (errors.KafkaError, OSError)
DENIED = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.ClusterAuthorizationFailedError,
)

# aiokafka logs these as trouble, and then deals with them.
_ROUTINE = (
    "it is rebalancing",
    "CoordinatorNotAvailableError",  # The first use of a group on a new cluster.
    "NotLeaderForPartitionError",  # The first use of a new topic.
    "password in the clear",  # At each connection. `check_connection` warns once.
)
for _name in ("aiokafka.conn", "aiokafka.consumer.fetcher", "aiokafka.consumer.group_coordinator"):
    logging.getLogger(_name).addFilter(
        lambda record: not any(text in record.getMessage() for text in _ROUTINE)
    )


async def check_connection(settings: KafkaSettings) -> None:
    """Return if a bootstrap server lets us in, and otherwise raise a `LogError` that says why.

    aiokafka itself reports every cause as "Unable to bootstrap".
    """
    security = settings.security_options()
    causes = []
    for server in settings.servers:
        try:
            [(host, port, _)] = collect_hosts(server)
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                connection = await create_conn(host, port, **security)
                try:
                    await connection.send(MetadataRequest([]))
                finally:
                    connection.close()
        except (*TRANSIENT, ValueError, OverflowError) as error:
            causes.append(f"{server}: {_cause(error, settings)}")
        else:
            if settings.sasl_username and not settings.uses_tls:
                structlog.get_logger().warning("sasl_without_tls", note="it can be overheard")
            return
    raise LogError(f"cannot connect to Kafka at {'; at '.join(causes)}")


def _cause(error: Exception, settings: KafkaSettings) -> str:
    match error:
        case errors.SaslAuthenticationFailed():
            return f"the broker refused the password of user {settings.sasl_username!r}"
        case errors.UnsupportedSaslMechanismError():
            return f"the broker does not offer {settings.sasl_mechanism} (--sasl-mechanism)"
        case errors.IllegalSaslStateError():
            return "this listener does not use SASL; leave out --sasl-username"
        case ssl.SSLCertVerificationError():
            return f"the broker's certificate is not trusted (--tls-ca): {error.verify_message}"
        case ValueError() | OverflowError():
            return "that is not of the form HOST:PORT"
        case socket.gaierror():
            return "the host name is unknown"
        case TimeoutError():
            return f"no answer within {CONNECT_TIMEOUT_S:g} s"
        case ssl.SSLError() | ConnectionResetError() if settings.uses_tls:
            return "the TLS handshake failed; this listener may not use TLS, or want --tls-cert"
        case OSError():
            return os.strerror(error.errno).lower() if error.errno else str(error)
    # A broker gives no reason when it hangs up, so name what this client did not offer.
    wants = [] if settings.sasl_username else ["a user and password (--sasl-username)"]
    if not settings.uses_tls:
        wants.insert(0, "TLS (--tls)")
    elif settings.tls_cert is None:
        wants.insert(0, "a client certificate (--tls-cert)")
    else:
        wants.insert(0, "a client certificate from an authority that it trusts")
    return f"the broker closed the connection; it may require {' or '.join(wants)}"


def denial(error: Exception) -> LogError:
    """Put one of the `DENIED` errors into a line for the operator."""
    return LogError(f"Kafka denied access: {error}; docs/operations.md lists the ACLs needed")


def new_reader(settings: KafkaSettings, **options: Any) -> AIOKafkaConsumer:
    """Make a consumer that sees only committed records, and never moves or commits by itself."""
    return AIOKafkaConsumer(
        **settings.client_options(),
        isolation_level="read_committed",
        enable_auto_commit=False,
        auto_offset_reset="none",
        max_partition_fetch_bytes=8 << 20,
        **options,
    )


@contextlib.asynccontextmanager
async def started(client: Any) -> AsyncIterator[Any]:
    """Start a producer, consumer or admin client, and close it afterwards, broker or no broker."""
    try:
        async with asyncio.timeout(STEP_TIMEOUT_S):
            await client.start()
        yield client
    finally:
        await asyncio.shield(_close(client))


async def _close(client: Any) -> None:
    stopping = asyncio.ensure_future(client.stop() if hasattr(client, "stop") else client.close())
    await asyncio.wait([stopping], timeout=CLOSE_TIMEOUT_S)
    if stopping.done() and not stopping.cancelled() and stopping.exception() is None:
        return
    # `stop` waits for requests that cannot finish, and aiokafka has no public way to abandon them.
    tasks = [stopping]
    if isinstance(client, AIOKafkaProducer):
        tasks.append(client._sender.sender_task)
    elif getattr(client, "_fetcher", None) is not None:
        tasks.append(client._fetcher.error_future)
    for task in filter(None, tasks):
        while not task.done():  # Each swallows its first cancellation, to wait for its requests.
            task.cancel()
            await asyncio.wait([task], timeout=0.1)
    await (client.client if isinstance(client, AIOKafkaProducer) else client._client).close()
