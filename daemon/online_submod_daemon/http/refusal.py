"""The refusal of a whole HTTP request, as opposed to an error about one of its events."""

import msgspec
from aiohttp import web

from online_submod_daemon.http.shapes import RefusalBody

HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}


class Refusal(Exception):
    """Raised to answer a request with an error status and one error object."""

    def __init__(self, status: int, code: str, message: str) -> None:
        super().__init__(message)
        self.status = status
        self.code = code

    def response(self) -> web.Response:
        response = web.Response(
            status=self.status,
            body=msgspec.json.encode(RefusalBody(self.code, str(self))),
            content_type="application/json",
            headers=HEADERS.get(self.status),
        )
        if self.status in (400, 408):  # aiohttp closes the connection after an unread body.
            response.force_close()
        return response
