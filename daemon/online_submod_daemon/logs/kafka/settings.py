"""Where Kafka is, how to sign in, and what the topics are called."""

from __future__ import annotations

import ssl
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from online_submod_daemon.logs.base import LogError

SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")


@dataclass(frozen=True)
class KafkaSettings:
    """What every client of one deployment needs.

    `partitions` and the four fields after it concern only `serve`, and `receipts` only clients.
    """

    bootstrap: str
    prefix: str = "submod"
    tls: bool = False
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_key_password: str | None = field(default=None, repr=False)
    sasl_mechanism: str = "PLAIN"
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    partitions: int | None = None
    replication_factor: int | None = None
    instance_id: str | None = None
    session_timeout_s: float = 10.0
    skip_lost_events: bool = False
    receipts: bool = True

    def topic(self, name: str) -> str:
        """Return the full name of `events`, `decisions`, `errors`, `state` and so on."""
        return f"{self.prefix}.{name}"

    @property
    def servers(self) -> list[str]:
        """The bootstrap addresses, one by one."""
        return [server.strip() for server in self.bootstrap.split(",")]

    @property
    def uses_tls(self) -> bool:
        """Whether TLS was asked for, outright or by naming a certificate."""
        return bool(self.tls or self.tls_ca or self.tls_cert)

    def client_options(self) -> dict[str, Any]:
        """Return the keywords that connect an aiokafka producer, consumer or admin client."""
        return {"bootstrap_servers": self.servers, **self.security_options()}

    def security_options(self) -> dict[str, Any]:
        """Return aiokafka's keywords for TLS and SASL. Raises `LogError` for an unusable file."""
        transport = "SSL" if self.uses_tls else "PLAINTEXT"
        return {
            "security_protocol": f"SASL_{transport}" if self.sasl_username else transport,
            "ssl_context": self._tls_context if self.uses_tls else None,
            "sasl_mechanism": self.sasl_mechanism,
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self.sasl_password,
        }

    @cached_property
    def _tls_context(self) -> ssl.SSLContext:
        for path in (self.tls_ca, self.tls_cert, self.tls_key):
            if path is not None and not Path(path).is_file():
                raise LogError(f"the TLS file {path} does not exist")
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
        except OSError as error:
            raise LogError(f"cannot read a PEM certificate from {self.tls_ca}: {error}") from None
        if self.tls_cert is not None:
            try:
                # Given no password at all, OpenSSL would wait for one on the terminal.
                context.load_cert_chain(self.tls_cert, self.tls_key, self.tls_key_password or "")
            except OSError as error:
                raise LogError(
                    f"cannot use the client certificate {self.tls_cert}: it needs its own PEM key "
                    f"(--tls-key) and, if it is encrypted, ONLINE_SUBMOD_TLS_KEY_PASSWORD: {error}"
                ) from None
        return context
