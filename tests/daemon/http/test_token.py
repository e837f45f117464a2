import socket

import pytest

from tests.support.daemon import Daemon, wait_until

pytestmark = pytest.mark.slow

TOKEN, METRICS_TOKEN = "sesame-for-events", "sesame-for-metrics"
PROTECTED = ["/v1/events", "/v1/decisions", "/v1/feeds", "/v1/preview", "/metrics", "/unknown"]


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("token")
    (folder / "token").write_text(TOKEN + "\n")
    env = {
        "ONLINE_SUBMOD_TOKEN_FILE": str(folder / "token"),
        "ONLINE_SUBMOD_METRICS_TOKEN": METRICS_TOKEN,
    }
    with Daemon(folder / "state", "--log-level", "debug", env=env) as daemon:
        yield daemon


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.mark.parametrize("path", PROTECTED)
def test_data_needs_the_token(daemon, path):
    body = b"[]" if path == "/v1/events" else None
    for headers in ({}, bearer(""), bearer(TOKEN[:-1]), bearer("é"), {"Authorization": TOKEN}):
        response = daemon.request(path, body, headers)
        assert (response.status, response.headers["WWW-Authenticate"]) == (401, "Bearer")


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/", "/page/main.js"])
def test_probes_and_the_empty_page_do_not(daemon, path):
    assert daemon.request(path).status == 200


def test_with_the_token_any_host_name_will_do(daemon):
    headers = bearer(TOKEN) | {"Host": "curator.example"}
    assert daemon.request("/v1/events", b"[]", headers).status == 200


def test_each_token_opens_only_its_own_routes(daemon):
    assert daemon.request("/metrics", headers=bearer(METRICS_TOKEN)).status == 200
    assert daemon.request("/metrics", headers=bearer(TOKEN)).status == 401
    assert daemon.request("/v1/events", b"[]", bearer(METRICS_TOKEN)).status == 401


def test_a_malformed_request_does_not_put_the_token_in_the_log(daemon):
    host, port = daemon.url.removeprefix("http://").split(":")
    with socket.create_connection((host, int(port))) as connection:
        connection.sendall(f"GET / HTTP/1.1\r\nAuthorization Bearer {TOKEN}\r\n\r\n".encode())
        assert b" 400 " in connection.recv(100)
    wait_until(lambda: "malformed_http_request" in daemon.output(), "the log entry")
    assert "sesame" not in daemon.output()
