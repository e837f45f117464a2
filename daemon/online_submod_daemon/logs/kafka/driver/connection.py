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
from urllib.parse import urlsplit

import structlog
from aiokafka import AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient

from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.driver.failover import FailoverClient, NoServer, first_answer
from online_submod_daemon.logs.kafka.driver.internals import (
    background_task,
    dismiss_failures,
    network_client,
)
from online_submod_daemon.logs.kafka.oauth import TOKEN_FAILURES
from online_submod_daemon.logs.kafka.settings import KafkaSettings

CONNECT_TIMEOUT_S = 8.0
CLOSE_TIMEOUT_S = 2.0
# aiokafka retries for ever while a broker is down, so each step with the broker has this deadline.
STEP_TIMEOUT_S = 15.0

# aiokafka logs these as warnings or errors, although it recovers by itself.
_ROUTINE = (
    "it is rebalancing",
    "CoordinatorNotAvailableError",  # The first use of a group on a new cluster.
    "NotLeaderForPartitionError",  # The first use of a new topic.
    "password in the clear",  # Logged per connection; `check_connection` warns once.
)
_SECRET = "SaslAuthenticate"  # At the debug level, aiokafka would print the password or the token.
for _name in ("aiokafka.conn", "aiokafka.consumer.fetcher", "aiokafka.consumer.group_coordinator"):
    logging.getLogger(_name).addFilter(
        lambda record: not any(text in record.getMessage() for text in (*_ROUTINE, _SECRET))
    )


async def check_connection(settings: KafkaSettings) -> None:
    """Return if a bootstrap server lets us in, and otherwise raise a `LogError` that says why.

    aiokafka itself reports every cause as "Unable to bootstrap".
    """
    try:
        await first_answer(settings.servers, settings.security_options(), CONNECT_TIMEOUT_S)
    except NoServer as failure:
        if all(isinstance(error, TOKEN_FAILURES) for error in failure.causes.values()):
            [first, *_] = failure.causes.values()
            raise LogError(f"cannot sign in to Kafka: {first.args[0]}") from None
        causes = (f"{at}: {_cause(error, settings)}" for at, error in failure.causes.items())
        raise LogError(f"cannot connect to Kafka at {'; at '.join(causes)}") from None
    if settings.uses_sasl and not settings.uses_tls:
        structlog.get_logger().warning("sasl_without_tls", note="it can be overheard")
    endpoint = urlsplit(settings.oauth_token_url or "")
    if endpoint.scheme == "http" and endpoint.hostname not in ("localhost", "127.0.0.1", "::1"):
        structlog.get_logger().warning("oauth_without_tls", note="the secret can be overheard")


def _cause(error: Exception, settings: KafkaSettings) -> str:
    """Explain why one server could not be used, and name the flag that may help."""
    match error:
        case _ if isinstance(error, TOKEN_FAILURES):
            return str(error.args[0])
        case errors.SaslAuthenticationFailed():
            return f"the broker refused the password of user {settings.sasl_username!r}"
        case errors.UnsupportedSaslMechanismError():
            return f"the broker does not offer {settings.mechanism} (--sasl-mechanism)"
        case errors.IllegalSaslStateError():
            flags = "the --oauth flags" if settings.uses_oauth else "--sasl-username"
            return f"this listener does not use SASL; leave out {flags}"
        case ssl.SSLCertVerificationError():
            return f"the broker's certificate is not trusted (--tls-ca): {error.verify_message}"
        case errors.MetadataEmptyBrokerList():
            return "it knows of no broker that is running"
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
    wants = [] if settings.uses_sasl else ["a user and password (--sasl-username) or a token"]
    if settings.uses_oauth:  # A token that has only just expired is given a session of zero length.
        wants.append("a token that has not expired")
    if not settings.uses_tls:
        wants.insert(0, "TLS (--tls)")
    elif settings.tls_cert is None:
        wants.insert(0, "a client certificate (--tls-cert)")
    else:
        wants.insert(0, "a client certificate from an authority that it trusts")
    return f"the broker closed the connection; it may require {' or '.join(wants)}"


@contextlib.asynccontextmanager
async def deadline(seconds: float, what: str) -> AsyncIterator[None]:
    """Like `asyncio.timeout`, but its `TimeoutError` says what was awaited."""
    try:
        async with asyncio.timeout(seconds):
            yield
    except TimeoutError as error:
        if error.args:
            raise
        raise TimeoutError(f"waited {seconds:g} s for {what}") from None


@contextlib.asynccontextmanager
async def started(client: Any, what: str = "a broker") -> AsyncIterator[Any]:
    """Start any aiokafka client, and close it afterwards, even if no broker answers."""
    network = network_client(client)
    # aiokafka builds its own network client and accepts no other, so the class is swapped.
    network.__class__ = FailoverClient
    try:
        async with deadline(STEP_TIMEOUT_S, what):
            await (client.bootstrap() if client is network else client.start())
        yield client
    finally:
        await asyncio.shield(_close(client))
        if isinstance(client, AIOKafkaProducer):
            dismiss_failures(client)


@contextlib.asynccontextmanager
async def open_admin(
    settings: KafkaSettings, what: str, seconds: float | None = None
) -> AsyncIterator[AIOKafkaAdminClient]:
    """Give an admin client to a block with a deadline. A time-out names `what`."""
    async with (
        started(AIOKafkaAdminClient(**settings.client_options())) as admin,
        deadline(seconds or STEP_TIMEOUT_S, what),
    ):
        yield admin


async def _close(client: Any) -> None:
    stopping = asyncio.ensure_future(client.stop() if hasattr(client, "stop") else client.close())
    await asyncio.wait([stopping], timeout=CLOSE_TIMEOUT_S)
    if stopping.done() and not stopping.cancelled() and stopping.exception() is None:
        return
    # `stop` waits for requests that cannot finish, and aiokafka has no public way to abandon them.
    await network_client(client).close()
    for task in filter(None, [stopping, background_task(client)]):
        # The task swallows its first cancellation, to wait for its requests.
        while not task.done():
            task.cancel()
            await asyncio.wait([task], timeout=0.1)
