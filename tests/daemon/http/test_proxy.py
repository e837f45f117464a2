"""A real daemon behind a real nginx, whose proxy settings are the defaults."""

import json
import socket
import subprocess
from contextlib import closing, contextmanager
from http.client import HTTPConnection

import pytest

from online_submod_daemon.local_kafka import free_port
from tests.support.commands import require
from tests.support.daemon import Daemon, wait_until

pytestmark = pytest.mark.slow

CONFIGURATION = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    access_log off;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;
    server {{
        listen 127.0.0.1:{port};
        location / {{ proxy_pass {url}; }}
    }}
}}
"""


@contextmanager
def nginx(folder, url):
    """Yields its port."""
    port = free_port()
    (folder / "nginx.conf").write_text(CONFIGURATION.format(port=port, url=url))
    command = [require("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]

    def listens():
        assert process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen(command) as process:
        try:
            wait_until(listens, "nginx")
            yield port
        finally:
            process.kill()


def test_decisions_stream_through_nginx(tmp_path):
    with (
        Daemon(tmp_path / "state") as daemon,
        nginx(tmp_path, daemon.url) as port,
        closing(HTTPConnection("127.0.0.1", port, timeout=30)) as reader,
    ):
        reader.request("GET", "/v1/decisions")
        lines = filter(bytes.strip, reader.getresponse())
        for id in "ab":
            [decision] = daemon.post([{"type": "upsert", "id": id}, {"type": "select"}])
            assert json.loads(next(lines)) == decision
