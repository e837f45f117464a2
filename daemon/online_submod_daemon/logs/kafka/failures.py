"""Sorts Kafka's errors into those to retry and those that the operator must fix.

- A transient error is retried for as long as it takes, and the wait is logged.
- An error that one record causes never gets here. `driver/batches.py` and `lanes/owner.py` detect
  it without asking a broker, and the record becomes a dead letter.
- Any other error stops the daemon, with a line that gives its cause and the remedy.
"""

from __future__ import annotations

import ssl
import time

import structlog
from aiokafka import errors

from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.driver.failover import NoServer
from online_submod_daemon.logs.kafka.oauth import TOKEN_FAILURES

logger = structlog.get_logger()

# A wait is first logged when it has lasted this long, and again at this interval.
QUIET_S = 5.0


class Misconfigured(errors.KafkaError):  # type: ignore[misc]
    """A topic's setting prevents a necessary write. The message names it, and the remedy."""


# Every error that talking to Kafka may raise; any other is a bug. OSError includes TimeoutError.
FAILURES = (errors.KafkaError, errors.IllegalOperation, OSError)
DENIED = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.ClusterAuthorizationFailedError,
)
TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)

# Transient, in addition to the errors that aiokafka marks as retriable. Most are cured by the new
# producer that the next attempt starts.
_TRANSIENT = (
    OSError,
    errors.KafkaTimeoutError,
    errors.BrokerNotAvailableError,
    errors.ReplicaNotAvailableError,
    errors.StaleLeaderEpochCodeError,  # Kafka's NETWORK_EXCEPTION has this code.
    errors.OffsetOutOfRangeError,
    errors.IllegalOperation,
    errors.ProducerFenced,
    errors.ProducerClosed,
    errors.InvalidProducerEpoch,
    errors.InvalidProducerIdMapping,
    errors.UnknownProducerId,
    errors.InvalidTxnState,
    errors.OutOfOrderSequenceNumber,
    errors.ConcurrentTransactions,
    errors.TransactionCoordinatorFenced,
)
_AUTHENTICATION_FAILURES = (
    errors.SaslAuthenticationFailed,
    errors.UnsupportedSaslMechanismError,
    errors.IllegalSaslStateError,
    ssl.SSLCertVerificationError,
)
_REMEDIES: tuple[tuple[type[Exception] | tuple[type[Exception], ...], str], ...] = (
    (DENIED, "docs/reference/kafka.md lists the ACLs needed"),
    (_AUTHENTICATION_FAILURES, "restart with credentials and certificates that fit the brokers"),
    (TOO_LARGE, "raise the topic's max.message.bytes and segment.bytes to 2 MiB"),
    (
        errors.InvalidTimestampError,
        "set this machine's clock right, or raise the topic's message.timestamp.before.max.ms "
        "and message.timestamp.after.max.ms",
    ),
    (
        errors.InvalidTransactionTimeout,
        "raise the brokers' transaction.max.timeout.ms to 60000 or more",
    ),
    (
        errors.InvalidSessionTimeoutError,
        "--session-timeout is outside the brokers' group.min.session.timeout.ms and "
        "group.max.session.timeout.ms",
    ),
    (errors.InconsistentGroupProtocolError, "another program uses this group's name; stop it"),
    (
        (errors.IncompatibleBrokerVersion, errors.UnsupportedVersionError),
        "use brokers that have transactions",
    ),
    (
        errors.CoordinatorNotAvailableError,
        "if this lasts, check that offsets.topic.replication.factor is no more than the brokers",
    ),
)


def root_cause(error: BaseException) -> BaseException:
    """Return the error inside aiokafka's bare `KafkaError`, or a `NoServer`'s sign-in error."""
    while type(error) is errors.KafkaError and error.__cause__ is not None:
        error = error.__cause__
    if isinstance(error, NoServer):
        specific = (*_AUTHENTICATION_FAILURES, *TOKEN_FAILURES)
        return next((c for c in error.causes.values() if isinstance(c, specific)), error)
    return error


def is_transient(error: BaseException) -> bool:
    """Whether trying again may succeed although nobody changes a setting."""
    error = root_cause(error)
    if isinstance(error, _AUTHENTICATION_FAILURES):
        return False
    return isinstance(error, _TRANSIENT) or bool(getattr(error, "retriable", False))


def explain(error: BaseException) -> str:
    """Put the cause, where it arose and the remedy into one line."""
    cause = root_cause(error)
    if isinstance(cause, (Misconfigured, TimeoutError, *TOKEN_FAILURES)) and cause.args:
        return str(cause.args[0])
    named = f"{type(cause).__name__}: {cause.args[0]}" if cause.args else type(cause).__name__
    remedies = [remedy for kind, remedy in _REMEDIES if isinstance(cause, kind)]
    if not (remedies or is_transient(cause)):
        remedies = ["the brokers' logs give their reason"]
    return "; ".join([" ".join([named, *getattr(cause, "__notes__", ())]), *remedies])


def fatal(error: BaseException, what: str) -> LogError:
    """Return the error with which a daemon or a client gives up on `what`."""
    if isinstance(root_cause(error), DENIED):
        return LogError(f"Kafka denied access: {explain(error)}")
    return LogError(f"cannot go on with {what}: {explain(error)}")


class Wait:
    """Times a wait, and logs a warning every `QUIET_S` while it lasts. Short ones stay silent."""

    def __init__(self, what: str) -> None:
        self._what = what
        self._began: float | None = None
        self._logged = 0.0

    def continues(self, cause: str) -> float:
        """Note that the wait goes on because of `cause`, and return its length in seconds."""
        now = time.monotonic()
        if self._began is None:
            self._began = self._logged = now
        seconds = now - self._began
        if now - self._logged >= QUIET_S:
            self._logged = now
            logger.warning("kafka_wait", what=self._what, cause=cause, seconds=round(seconds))
        return seconds

    def end(self) -> None:
        """Note that the wait is over, so that the next one is timed from zero."""
        self._began = None
