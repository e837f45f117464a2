"""Bind a listening socket, and serve an application on it."""

import errno
import ipaddress
import socket
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from typing import NamedTuple

import structlog
from aiohttp import web

logger = structlog.get_logger()


class ListenError(Exception):
    """The address cannot be used. The message is one line for the operator."""


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        """Parse HOST:PORT or [IPV6]:PORT. Without a host, the address is on loopback."""
        host, _, port = text.rpartition(":")
        if not (port.isascii() and port.isdigit() and int(port) < 65_536) or "/" in host:
            raise ValueError(f"{text!r} is not HOST:PORT, such as 127.0.0.1:8321")
        return cls(host.strip("[]") or "127.0.0.1", int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def listen(
    address: Address,
    *,
    has_token: bool,
    names: tuple[str, str] = ("--listen", "ONLINE_SUBMOD_TOKEN"),
) -> socket.socket:
    """Bind the host's first address, preferring IPv4. Any but a loopback address needs a token.

    `names` are the address's flag and the token's variable, which the error messages mention.
    """
    flag, variable = names
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise ListenError(f"cannot listen on {address}: no such host") from None
    family, _, _, _, target = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    if not has_token and not ipaddress.ip_address(target[0]).is_loopback:
        raise ListenError(
            f"listening on {address} needs a bearer token, as it is not loopback: "
            f"set {variable} or {variable}_FILE"
        )
    with ExitStack() as on_failure:
        try:
            listener = on_failure.enter_context(socket.socket(family, socket.SOCK_STREAM))
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(target)
            listener.listen()
        except OSError as error:
            advice = f"; choose another with {flag}" if error.errno == errno.EADDRINUSE else ""
            raise ListenError(f"cannot listen on {address}: {error.strerror}{advice}") from None
        on_failure.pop_all()
    return listener


@asynccontextmanager
async def serving(
    app: web.Application, listener: socket.socket, shutdown_s: float, backlog: int = 128
) -> AsyncIterator[None]:
    """Serve `app` during the block. At its end, open requests get `shutdown_s` to finish."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=shutdown_s)
    await runner.setup()
    try:
        await web.SockSite(runner, listener, backlog=backlog).start()
        logger.info("listening", url=f"http://{Address(*listener.getsockname()[:2])}")
        yield
    finally:
        await runner.cleanup()
