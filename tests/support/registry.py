"""A stand-in for a schema registry, on loopback: the routes that confluent-kafka's client uses."""

import base64
import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

from confluent_kafka.schema_registry import SchemaRegistryClient

CREDENTIALS = "reader:registry-password"


class StandInRegistry(ThreadingHTTPServer):
    """While it `is_down`, it hangs up on every request."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.client = SchemaRegistryClient({"url": self.url, "basic.auth.user.info": CREDENTIALS})
        self.schemas = []
        self.is_down = False

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def find(self, **fields):
        return next((each for each in self.schemas if fields.items() <= each.items()), None)

    def register(self, subject, body):
        if not self.find(subject=subject, schema=body["schema"]):
            version = 1 + sum(each["subject"] == subject for each in self.schemas)
            names = {"id": len(self.schemas) + 1, "guid": str(uuid.uuid4())}
            self.schemas.append(body | names | {"subject": subject, "version": version})
        return self.find(subject=subject, schema=body["schema"])


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        found = None
        match self._route():
            case ["schemas", "ids", number]:
                found = self.server.find(id=int(number))
            case ["schemas", "guids", guid]:
                found = self.server.find(guid=guid)
            case ["subjects", subject, "versions", version]:
                found = self.server.find(subject=subject, version=int(version))
        if found and found.get("schemaType") == "PROTOBUF" and "=serialized" not in self.path:
            found = found | {"schema": 'syntax = "proto3"; // A real one gives the source here.'}
        self._answer(found)

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self._answer(self.server.register(self._route()[1], body))

    def log_message(self, *_):
        pass

    def _route(self):
        return [unquote(part) for part in urlsplit(self.path).path.split("/")[1:]]

    def _answer(self, found):
        if self.server.is_down:
            return
        status, body = (200, found) if found else (404, {"error_code": 40403, "message": "none"})
        if (
            self.headers["Authorization"]
            != f"Basic {base64.b64encode(CREDENTIALS.encode()).decode()}"
        ):
            status, body = 401, {"error_code": 401, "message": "Unauthorized"}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())
