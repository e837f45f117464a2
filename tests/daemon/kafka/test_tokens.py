"""Getting, sharing and renewing tokens. The clock is the test's, and no broker takes part."""

import asyncio
import os
import ssl
import traceback
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from online_submod_daemon.cli import main
from online_submod_daemon.local_kafka import free_port
from online_submod_daemon.logs.kafka import oauth
from online_submod_daemon.logs.kafka.failures import is_transient
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from tests.support.token_endpoint import CLIENT_ID, SCOPE, SECRET, TokenEndpoint

CLIENT = {"oauth_client_id": CLIENT_ID, "oauth_client_secret": SECRET, "oauth_scope": SCOPE}


def provider(**settings):
    return KafkaSettings("127.0.0.1:1", **settings).security_options()["sasl_oauth_token_provider"]


@pytest.fixture(autouse=True)
def no_system_certificates(monkeypatch):
    """Each request for a token would load them all, which takes far longer than the request."""
    monkeypatch.setenv("SSL_CERT_FILE", os.devnull)


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(oauth, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(oauth, "RETRY_S", 20)
    return clock


@pytest.fixture
def tokens(endpoint, clock):
    return provider(oauth_token_url=endpoint.url, **CLIENT)


async def test_one_token_serves_every_client_and_thread_until_half_its_life(endpoint, clock):
    def ask():
        return provider(oauth_token_url=endpoint.url, **CLIENT).token()

    for clock.now, issued in ((0, 1), (1799, 1), (1800, 2), (3599, 2), (3600, 3)):
        given = await asyncio.gather(ask(), ask(), asyncio.to_thread(asyncio.run, ask()))
        assert (set(given), endpoint.requests) == ({endpoint.issued[-1]}, issued)


@pytest.mark.parametrize("status", [503, 401])
async def test_the_old_token_serves_while_it_lasts(endpoint, tokens, clock, logs, status):
    old, endpoint.answer = await tokens.token(), (status, b"")
    for clock.now, requests in ((1800, 2), (1801, 2), (2000, 3), (3599, 4)):
        assert (await tokens.token(), endpoint.requests) == (old, requests)
    assert [entry["event"] for entry in logs] == ["token_not_renewed"] * 3
    clock.now = 3600
    with pytest.raises(oauth.TOKEN_FAILURES, match=f"HTTP {status}"):
        await tokens.token()
    clock.now, endpoint.answer = 3700, None
    assert await tokens.token() == endpoint.issued[1]


async def test_a_renewal_outlives_those_who_wait_for_it(endpoint, tokens, clock, monkeypatch):
    old = await tokens.token()
    monkeypatch.setattr(oauth, "RETRY_S", 0.01)
    monkeypatch.setattr(oauth, "REQUEST_TIMEOUT_S", 180)
    endpoint.awake.clear()
    clock.now = 1800
    assert await tokens.token() == old
    clock.now = 3600
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(tokens.token(), 0.05)
    waiting = asyncio.create_task(tokens.token())
    await asyncio.sleep(0)
    endpoint.awake.set()
    assert (await waiting, endpoint.requests) == (endpoint.issued[1], 2)


@pytest.mark.parametrize(("lifetime", "due"), [({"expires_in": "600"}, 300), ({}, 60)])
async def test_a_lifetime_may_be_text_or_missing(endpoint, tokens, clock, lifetime, due):
    endpoint.answer = 200, {"access_token": "opaque", **lifetime}
    for clock.now, requests in ((0, 1), (due - 1, 1), (due, 2)):
        assert (await tokens.token(), endpoint.requests) == ("opaque", requests)


async def test_a_token_that_a_broker_refuses_is_replaced_and_not_quoted(endpoint, tokens, clock):
    old = await tokens.token()
    assert tokens.refused(old, f"bad\n{old}").args[0].endswith(": bad TOKEN")
    clock.now = 100
    assert await tokens.token() == endpoint.issued[1]
    tokens.refused(old, "another broker is late to say so")
    clock.now = 200
    assert await tokens.token() == endpoint.issued[1]


@pytest.mark.parametrize(
    ("answer", "cause", "passes"),
    [
        ((401, {"error": "invalid_client", "error_description": "LEAK"}), "CLIENT_SECRET", False),
        ((400, {"error": "invalid_scope"}), "--oauth-scope", False),
        ((403, {"error": "LEAK"}), "HTTP 403", False),
        ((429, b"LEAK"), "HTTP 429", True),
        ((307, b"LEAK"), "HTTP 307", True),
        ((200, b"<html>LEAK\xff"), "access_token", True),
        ((200, {"access_token": ["LEAK"]}), "access_token", True),
        ((200, {"access_token": "LEAK\x01key=value"}), "access_token", True),
        ((20000, b"LEAK"), "cannot reach", True),
    ],
)
async def test_a_bad_answer_is_named_and_not_quoted(endpoint, tokens, answer, cause, passes):
    endpoint.answer = answer
    with pytest.raises(oauth.TOKEN_FAILURES, match=cause) as caught:
        await tokens.token()
    assert (is_transient(caught.value), endpoint.requests) == (passes, 1)
    assert "LEAK" not in "".join(traceback.format_exception(caught.value))


async def test_an_endpoint_that_is_closed_or_silent_is_named(endpoint, tokens, monkeypatch):
    closed = f"http://127.0.0.1:{free_port()}/token"
    with pytest.raises(oauth.TokenUnavailable, match=f"cannot reach the token endpoint {closed}: "):
        await provider(oauth_token_url=f"{closed}?key=k", **CLIENT).token()
    monkeypatch.setattr(oauth, "REQUEST_TIMEOUT_S", 0.1)
    endpoint.awake.clear()
    with pytest.raises(oauth.TokenUnavailable, match="no answer within"):
        await tokens.token()


async def test_an_endpoint_needs_a_trusted_certificate(certificates, clock, monkeypatch):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificates / "broker-store.pem")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with TokenEndpoint(tls) as endpoint:
        tokens = provider(oauth_token_url=endpoint.url, **CLIENT)
        with pytest.raises(oauth.TokenUnavailable, match="not trusted"):
            await tokens.token()
        monkeypatch.setenv("SSL_CERT_FILE", str(certificates / "ca.pem"))
        clock.now = 100
        assert [await tokens.token()] == endpoint.issued


async def test_a_file_is_read_again_and_may_be_empty_for_a_while(tmp_path, clock):
    tokens = provider(oauth_token_file=(file := tmp_path / "token"))
    with pytest.raises(oauth.TokenUnavailable, match="No such file"):
        await tokens.token()
    for text, token in [("one\n", "one"), ("", "one"), ("a b", "one"), ("two", "two")]:
        file.write_text(text)
        clock.now += 100
        assert await tokens.token() == token


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--sasl-mechanism oauthbearer", "needs --oauth-token-url or --oauth-token-file"),
        ("--oauth-extension a=b", "needs --oauth-token-url or --oauth-token-file"),
        ("--oauth-client-id me", "need --oauth-token-url"),
        ("--oauth-token-url http://127.0.0.1:1 --oauth-client-id me", "OAUTH_CLIENT_SECRET"),
        ("--oauth-token-url http://127.0.0.1:1 --oauth-token-file f", "not both"),
        ("--oauth-token-url 127.0.0.1:1", "takes https://"),
        ("--oauth-token-url http://me:LEAK@127.0.0.1:1", "without a user or a password"),
        ("--oauth-token-file f --sasl-mechanism scram-sha-256", "one or the other"),
        ("--oauth-token-file f --oauth-extension pool", "KEY=VALUE"),
        ("--oauth-token-file f --oauth-extension auth=LEAK", "KEY=VALUE"),
        ("--oauth-token-file f --oauth-extension a=b\x01c=d", "KEY=VALUE"),
    ],
)
def test_flags_that_cannot_work_together_are_named(flags, cause):
    done = CliRunner().invoke(main, ["tail", "--bootstrap", "127.0.0.1:1", *flags.split()])
    assert done.exit_code == 2
    assert cause in done.output
    assert "LEAK" not in done.output
