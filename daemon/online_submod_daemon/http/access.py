"""Access control: a bearer token, or if none is set, only programs on this machine."""

import hmac
import ipaddress
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from aiohttp import web

from online_submod_daemon.http.refusal import Refusal
from online_submod_daemon.http.routes import ROUTES

READ_ROUTES = frozenset(route.path for route in ROUTES if route.for_readers)


@dataclass(frozen=True, slots=True)
class Access:
    """The tokens, and what each of them opens.

    `token` opens every route, except that only `metrics_token` opens /metrics if it is set.
    `read_token` opens `READ_ROUTES`, and has an effect only if `token` is set.
    """

    listen_host: str
    token: str | None = field(default=None, repr=False)
    metrics_token: str | None = field(default=None, repr=False)
    read_token: str | None = field(default=None, repr=False)

    def check(self, request: web.Request) -> None:
        """Raise `Refusal` unless the request may reach a protected route."""
        token = (self.metrics_token if request.path == "/metrics" else None) or self.token
        if token is None:
            self._check_same_site(request)
            return
        if _offered_token(request) is None:
            raise Refusal(401, "unauthorized", "send the header Authorization: Bearer TOKEN")
        if self.is_reader(request):
            if "user" in request.query:
                raise Refusal(403, "forbidden", "the read token cannot read a user's feed")
            if request.path not in READ_ROUTES:
                raise Refusal(
                    403, "forbidden", "the read token opens only the live page and requests"
                )
        elif not _offers(request, token):
            raise Refusal(401, "unauthorized", "the bearer token is wrong")

    def is_reader(self, request: web.Request) -> bool:
        return self.read_token is not None and _offers(request, self.read_token)

    def _check_same_site(self, request: web.Request) -> None:
        """Refuse requests from other sites, as any page can make a browser send to loopback."""
        host = request.headers.get("Host")
        # In DNS rebinding, a site points its own name at 127.0.0.1 and so counts as the same
        # origin.
        if host is not None and not self._is_local(host):
            raise Refusal(
                403,
                "forbidden_host",
                "without a token the daemon answers only to localhost or an IP address; "
                "set ONLINE_SUBMOD_TOKEN to reach it by another name",
            )
        origin = request.headers.get("Origin")
        site = request.headers.get("Sec-Fetch-Site", "none")
        if origin not in (None, f"http://{host}") or site not in ("none", "same-origin"):
            raise Refusal(403, "cross_site", "requests from other sites' pages are refused")

    def _is_local(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if name not in ("localhost", self.listen_host.lower()):
                ipaddress.ip_address(name)
        except ValueError:
            return False
        return True


def _offered_token(request: web.Request) -> bytes | None:
    scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
    return offered.strip().encode(errors="replace") if scheme.lower() == "bearer" else None


def _offers(request: web.Request, token: str) -> bool:
    return hmac.compare_digest(_offered_token(request) or b"", token.encode())
