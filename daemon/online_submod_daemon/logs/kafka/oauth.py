"""Tokens for SASL OAUTHBEARER: where they come from, and when they are renewed.

No message here quotes a token, a secret or an endpoint's answer, nor chains an error that might.
"""

from __future__ import annotations

import asyncio
import base64
import contextlib
import functools
import math
import re
import ssl
import threading
import time
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote_plus

import aiohttp
import msgspec
import structlog
from aiokafka import errors
from aiokafka.abc import AbstractTokenProvider

logger = structlog.get_logger()

REQUEST_TIMEOUT_S = 5.0
# The least time between two requests to the source. It is also the longest that a sign-in waits for
# a renewal while the old token is still valid.
RETRY_S = 1.0
# How long a token is reused if the endpoint does not give its lifetime.
REUSE_S = 60.0

_TOKEN = re.compile(r"[!-~]+")
_CREDENTIALS = "check --oauth-client-id and ONLINE_SUBMOD_OAUTH_CLIENT_SECRET"
# Keyed by the error codes of RFC 6749, section 5.2.
_REMEDIES = {
    "invalid_client": _CREDENTIALS,
    "invalid_grant": _CREDENTIALS,
    "invalid_request": "it may need another --oauth-scope",
    "invalid_scope": "check --oauth-scope",
    "unauthorized_client": "allow this client the client_credentials grant",
    "unsupported_grant_type": "it does not offer the client_credentials grant",
}


class TokenUnavailable(errors.KafkaConnectionError):  # type: ignore[misc]
    """There is no valid token now, but a retry may get one without any change of settings."""


class TokenRefused(errors.SaslAuthenticationFailed):  # type: ignore[misc]
    """The endpoint refuses the client, or the broker refuses what the endpoint gives."""


TOKEN_FAILURES = (TokenUnavailable, TokenRefused)


@dataclass(slots=True)
class _Token:
    value: str = field(repr=False)
    renew_at: float
    expires_at: float = math.inf


class _Answer(msgspec.Struct):
    access_token: str = ""
    expires_in: float | None = None
    error: str = ""


@dataclass(frozen=True)
class TokenFile:
    """A file that another program keeps fresh. Only the broker knows when its token expires."""

    path: Path
    # A refusal is transient, since that program may yet write a valid token.
    refusal = TokenUnavailable

    def __str__(self) -> str:
        return f"the token file {self.path}"

    def fetch(self) -> _Token:
        """Read the token. It is due for renewal at once, so each sign-in may reread the file."""
        try:
            value = self.path.read_text("utf-8-sig", "replace").strip()
        except OSError as error:
            raise TokenUnavailable(f"cannot read {self}: {error.strerror}") from None
        if not _TOKEN.fullmatch(value):
            raise TokenUnavailable(f"{self} must hold one token, and nothing else")
        return _Token(value, renew_at=-math.inf)


@dataclass(frozen=True)
class TokenEndpoint:
    """OAuth's client credentials grant (RFC 6749, section 4.4)."""

    url: str
    client_id: str
    secret: str = field(repr=False)
    scope: str | None
    refusal = TokenRefused

    def __str__(self) -> str:
        return f"the token endpoint {self.url.partition('?')[0]}"

    def fetch(self) -> _Token:
        """Request a token, which is due for renewal at half of its lifetime."""
        asked_at = time.monotonic()
        status, answer = asyncio.run(self._post())
        if status in (400, 401, 403):
            code = answer.error if answer.error in _REMEDIES else f"HTTP {status}"
            remedy = _REMEDIES.get(code, _CREDENTIALS)
            raise TokenRefused(f"{self} refused the client {self.client_id!r} ({code}); {remedy}")
        if status != 200:
            raise TokenUnavailable(f"{self} answered HTTP {status}")
        if not _TOKEN.fullmatch(answer.access_token):
            raise TokenUnavailable(f"{self} did not answer with JSON that has an access_token")
        if (seconds := answer.expires_in or 0) > 0:
            return _Token(answer.access_token, asked_at + seconds / 2, asked_at + seconds)
        return _Token(answer.access_token, asked_at + REUSE_S)

    async def _post(self) -> tuple[int, _Answer]:
        pair = (
            quote_plus(part, errors="surrogateescape") for part in (self.client_id, self.secret)
        )
        basic = base64.b64encode(":".join(pair).encode()).decode()
        form = {"grant_type": "client_credentials"} | ({"scope": self.scope} if self.scope else {})
        try:
            async with (
                asyncio.timeout(REQUEST_TIMEOUT_S),
                # Without TLS, a proxy would see the secret.
                aiohttp.ClientSession(trust_env=self.url.startswith("https:")) as session,
                session.post(
                    self.url,
                    data=form,
                    headers={"Authorization": f"Basic {basic}", "Accept": "application/json"},
                    allow_redirects=False,
                    ssl=ssl.create_default_context(),
                ) as response,
            ):
                body = await response.read()
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise TokenUnavailable(f"cannot reach {self}: {_cause(error)}") from None
        try:  # Not strict, since some endpoints give `expires_in` as text.
            return response.status, msgspec.json.decode(body, type=_Answer, strict=False)
        except (ValueError, RecursionError):
            return response.status, _Answer()


def _cause(error: Exception) -> str:
    match error:
        case TimeoutError():
            return f"no answer within {REQUEST_TIMEOUT_S:g} s"
        case aiohttp.ClientConnectorCertificateError():
            return "its certificate is not trusted (SSL_CERT_FILE), or is for another name"
        case aiohttp.ClientConnectorError():
            return str(error.os_error)
    return type(error).__name__  # Its message may quote the answer.


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """Holds one token for all connections, and renews it when a sign-in finds it due.

    A renewal has its own thread, so it belongs to no event loop and no caller can cancel it.
    """

    def __init__(self, source: TokenFile | TokenEndpoint, extensions: dict[str, str]) -> None:
        self._source = source
        self._extensions = extensions
        self._held = _Token("", -math.inf, -math.inf)
        self._lock = threading.Lock()
        self._renewal: Future[_Token] | None = None
        self._asked_at = -math.inf

    def extensions(self) -> dict[str, str]:
        """Return the SASL extensions that are sent with the token."""
        return self._extensions

    async def token(self) -> str:
        """Return a token that has not expired. Raises one of `TOKEN_FAILURES`."""
        if time.monotonic() < self._held.renew_at:
            return self._held.value
        renewal = self._renew()
        with contextlib.suppress(TimeoutError, *TOKEN_FAILURES):
            async with asyncio.timeout(self._asked_at + RETRY_S - time.monotonic()):
                await asyncio.wrap_future(renewal)
        if time.monotonic() < self._held.expires_at:
            return self._held.value
        return (await asyncio.wrap_future(renewal)).value

    def refused(self, token: str, reason: str) -> Exception:
        """Give up a token that a broker has refused, and return the error to raise."""
        if (held := self._held).value == token:
            held.renew_at = held.expires_at = -math.inf
        reason = " ".join(reason.replace(token, "TOKEN").split())[:300]
        return self._source.refusal(f"the broker refused the token from {self._source}: {reason}")

    def _renew(self) -> Future[_Token]:
        with self._lock:
            now = time.monotonic()
            if self._renewal is None or (self._renewal.done() and now - self._asked_at >= RETRY_S):
                self._renewal, self._asked_at = Future(), now
                self._renewal.set_running_or_notify_cancel()
                threading.Thread(target=self._fetch, args=[self._renewal], daemon=True).start()
            return self._renewal

    def _fetch(self, renewal: Future[_Token]) -> None:
        try:
            self._held = self._source.fetch()
        except Exception as error:
            # A failure to get the first token is reported by the code that is starting up.
            if self._held.value and isinstance(error, TOKEN_FAILURES):
                logger.warning("token_not_renewed", cause=error.args[0])
            renewal.set_exception(error)
        else:
            renewal.set_result(self._held)


@functools.cache
def shared_tokens(source: TokenFile | TokenEndpoint, *extensions: tuple[str, str]) -> Tokens:
    """Return the one `Tokens` that all of this process's clients share for `source`."""
    return Tokens(source, dict(extensions))
