"""Where Kafka is, how to sign in, and what the topics are called."""

from __future__ import annotations

import re
import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from online_submod_daemon.logs.base import LogError

SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")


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
    oauth_token_url: str | None = None
    oauth_client_id: str | None = None
    oauth_client_secret: str | None = field(default=None, repr=False)
    oauth_scope: str | None = None
    oauth_token_file: Path | None = None
    oauth_extensions: Mapping[str, str] = field(default_factory=dict, hash=False)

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

    @property
    def uses_oauth(self) -> bool:
        """Whether a token endpoint or a token file is set."""
        return bool(self.oauth_token_url or self.oauth_token_file)

    @property
    def uses_sasl(self) -> bool:
        """Whether connections sign in, with a password or a token."""
        return bool(self.sasl_username) or self.uses_oauth

    @property
    def mechanism(self) -> str:
        """The SASL mechanism. A source of tokens implies OAUTHBEARER."""
        return "OAUTHBEARER" if self.uses_oauth else self.sasl_mechanism

    def oauth_mistake(self) -> str | None:
        """Say why the OAuth settings cannot work together, if they cannot."""
        client = (self.oauth_client_id, self.oauth_client_secret)
        named = "--oauth-client-id and ONLINE_SUBMOD_OAUTH_CLIENT_SECRET[_FILE]"
        if self.oauth_token_url:
            if self.oauth_token_file:
                return "give --oauth-token-url or --oauth-token-file, not both"
            if not re.fullmatch(r"https?://[^\s/?#@]+([/?]\S*)?", self.oauth_token_url):
                return "--oauth-token-url takes https://HOST/PATH, without a user or a password"
            if not all(client):
                return f"--oauth-token-url needs {named}"
        elif any(client) or self.oauth_scope:
            return f"--oauth-scope, {named} need --oauth-token-url"
        if not self.uses_oauth and (self.mechanism == "OAUTHBEARER" or self.oauth_extensions):
            return "OAUTHBEARER needs --oauth-token-url or --oauth-token-file"
        if self.uses_oauth and (self.sasl_username or self.sasl_mechanism.startswith("SCRAM")):
            return "a token takes the place of --sasl-username and SCRAM; give one or the other"
        for key, value in self.oauth_extensions.items():
            # RFC 7628's grammar. aiokafka sends them unchecked.
            if key == "auth" or not re.fullmatch(r"[A-Za-z]+\n[ -~]+", f"{key}\n{value}"):
                return (
                    "--oauth-extension takes KEY=VALUE, with a key of letters that is not 'auth' "
                    "and a value of printable ASCII"
                )
        return None

    def client_options(self) -> dict[str, Any]:
        """Return the keywords that connect an aiokafka producer, consumer or admin client."""
        return {"bootstrap_servers": self.servers, **self.security_options()}

    def security_options(self) -> dict[str, Any]:
        """Return aiokafka's keywords for TLS and SASL. Raises `LogError` if they are unusable."""
        if mistake := self.oauth_mistake():
            raise LogError(mistake)
        transport = "SSL" if self.uses_tls else "PLAINTEXT"
        return {
            "security_protocol": f"SASL_{transport}" if self.uses_sasl else transport,
            "ssl_context": self._tls_context if self.uses_tls else None,
            "sasl_mechanism": self.mechanism,
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self.sasl_password,
            "sasl_oauth_token_provider": self._tokens if self.uses_oauth else None,
        }

    @cached_property
    def _tokens(self) -> object:
        # Imported late, so that a daemon without Kafka never loads aiokafka.
        from online_submod_daemon.logs.kafka import oauth

        source: oauth.TokenFile | oauth.TokenEndpoint
        if self.oauth_token_file:
            source = oauth.TokenFile(Path(self.oauth_token_file))
        else:
            assert self.oauth_token_url and self.oauth_client_id and self.oauth_client_secret
            source = oauth.TokenEndpoint(
                self.oauth_token_url,
                self.oauth_client_id,
                self.oauth_client_secret,
                self.oauth_scope,
            )
        return oauth.shared_tokens(source, *self.oauth_extensions.items())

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
