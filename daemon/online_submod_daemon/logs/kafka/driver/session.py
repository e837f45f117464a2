"""A connection that knows when its SASL session ends, and notices a refused token.

A broker says at sign-in how long the session lasts (KIP-368), and disconnects at the first request
after that. aiokafka neither reads that lifetime nor signs in again. It also mistakes the broker's
refusal of a token for success, because that comes as a challenge and not as an error (RFC 7628).
"""

from __future__ import annotations

import math
import time
from collections.abc import Awaitable
from typing import Any

from aiokafka.conn import AIOKafkaConnection, CloseReason, OAuthAuthenticator
from aiokafka.protocol.admin import SaslAuthenticateRequest

# A connection takes new requests for this share of its session. The rest is left for the requests
# in flight, and for further attempts to replace it.
USED_SHARE = 2 / 3


class Connection(AIOKafkaConnection):  # type: ignore[misc]
    """A connection to one broker. From `replace_at` on, new requests should go to a new one."""

    replace_at = math.inf
    _token = ""

    @property
    def fresh(self) -> bool:
        """Whether it is open, and its session is far from its end."""
        return bool(self.connected()) and time.monotonic() < self.replace_at

    async def take_token(self) -> None:
        """Get the OAuth token before `connect`, so that a slow endpoint is not a silent broker."""
        if self._sasl_oauth_token_provider is not None:
            self._token = await self._sasl_oauth_token_provider.token()

    def abort(self, reason: CloseReason) -> None:
        """Close at once. `close` alone waits until the broker has read all that was written."""
        if self._writer is not None:
            self._writer.transport.abort()
        self.close(reason)

    def authenticator_oauth(self) -> OAuthAuthenticator:
        return OAuthAuthenticator(sasl_oauth_token_provider=self)

    async def token(self) -> str:
        """Give aiokafka's authenticator the token that `take_token` got."""
        return self._token

    def extensions(self) -> Any:
        return self._sasl_oauth_token_provider.extensions()

    def send(self, request: Any, expect_response: bool = True) -> Any:
        answer = super().send(request, expect_response)
        return self._sign_in(answer) if isinstance(request, SaslAuthenticateRequest) else answer

    async def _sign_in(self, answer: Awaitable[Any]) -> Any:
        sent_at = time.monotonic()
        response = await answer
        if self._token and (response.error_code or response.sasl_auth_bytes):
            reason = response.error_message or response.sasl_auth_bytes.decode(errors="replace")
            raise self._sasl_oauth_token_provider.refused(self._token, reason)
        if lifetime_ms := getattr(response, "session_lifetime_ms", 0):
            self.replace_at = sent_at + USED_SHARE * lifetime_ms / 1000
        return response
