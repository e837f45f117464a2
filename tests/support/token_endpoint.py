"""A stand-in for an OAuth token endpoint, on loopback. Its tokens are unsigned JWTs."""

import base64
import json
import threading
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

CLIENT_ID, SECRET, SCOPE = "feed:curator", "s3cret +/%:é", "kafka.read kafka.write"


def new_token(lifetime_s):
    claims = {"sub": "client", "exp": time.time() + lifetime_s, "jti": uuid.uuid4().hex}
    parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
    return "".join(f"{base64.urlsafe_b64encode(part).decode().rstrip('=')}." for part in parts)


class TokenEndpoint(ThreadingHTTPServer):
    """`answer`, a status and a body, replaces its own. It holds requests while `awake` is clear."""

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        # A process shares tokens by URL, and a port can come again.
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}/{uuid.uuid4().hex}"
        self.lifetime_s = 3600
        self.answer = None
        self.awake = threading.Event()
        self.requests = 0
        self.issued = []

    def __enter__(self):
        self.awake.set()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.awake.set()
        self.shutdown()
        self.server_close()

    def grant(self, client, form):
        if client != [CLIENT_ID, SECRET]:
            return 401, {"error": "invalid_client", "error_description": f"who is {client}?"}
        if form != {"grant_type": "client_credentials", "scope": SCOPE}:
            return 400, {"error": "invalid_scope"}
        self.issued.append(token := new_token(self.lifetime_s))
        return 200, {"access_token": token, "token_type": "Bearer", "expires_in": self.lifetime_s}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.requests += 1
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        basic = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        client = [unquote_plus(part) for part in basic.split(":")]
        self.server.awake.wait()
        status, body = self.server.answer or self.server.grant(client, form)
        self.send_response(status)
        self.send_header("Location", self.server.url)
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def log_message(self, *_):
        pass
