"""OAUTHBEARER against a real broker, which checks each token and ends its session on time."""

import asyncio
import json
import logging
import time

import pytest
from aiokafka.conn import create_conn
from aiokafka.errors import KafkaConnectionError
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest

from online_submod_daemon.client import Client, ClientError
from online_submod_daemon.logs.kafka import tasks
from online_submod_daemon.logs.kafka.driver.connection import started
from online_submod_daemon.logs.kafka.driver.failover import FailoverClient
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from tests.support.commands import submod
from tests.support.daemon import DEADLINE_S, Daemon, wait_until
from tests.support.events import event_stream, replay
from tests.support.kafka import by_feed, requests_in
from tests.support.kafka_log import RunningLog, picked, select, upsert
from tests.support.token_endpoint import CLIENT_ID, SCOPE, SECRET, new_token

EXTENSIONS = {"logicalCluster": "lkc-1", "identityPoolId": "pool-a,pool-b"}
LIFETIME_S = 3


@pytest.fixture
def listener(own_broker, certificates):
    return {"bootstrap": own_broker.addresses["EXPIRING"], "tls_ca": certificates / "ca.pem"}


@pytest.fixture
def by_endpoint(listener, endpoint):
    client = {"oauth_client_id": CLIENT_ID, "oauth_client_secret": SECRET, "oauth_scope": SCOPE}
    return listener | client | {"oauth_token_url": endpoint.url, "oauth_extensions": EXTENSIONS}


@pytest.fixture
def by_file(listener, tmp_path):
    return listener | {"oauth_token_file": tmp_path / "token", "oauth_extensions": EXTENSIONS}


def variables(settings):
    named = {f"ONLINE_SUBMOD_{name.upper()}": str(value) for name, value in settings.items()}
    del named["ONLINE_SUBMOD_OAUTH_EXTENSIONS"]
    return named | {"ONLINE_SUBMOD_OAUTH_EXTENSION": " ".join(map("=".join, EXTENSIONS.items()))}


def test_answers_equal_replay_across_many_tokens_and_an_outage(
    own_cluster, endpoint, by_endpoint, tmp_path
):
    events = event_stream(seed=8, count=600, feeds=("certified", "clicks", "personal"))
    env = variables(by_endpoint | {"prefix": own_cluster.prefix})
    unsent = list(events)

    def send_until(condition, what):
        def step():
            if len(unsent) > 50:
                own_cluster.send([unsent.pop(0) for _ in range(3)])
            time.sleep(0.1)
            return condition()

        wait_until(step, what)

    endpoint.lifetime_s = LIFETIME_S
    with Daemon(tmp_path, "--log-level=debug", env=env) as daemon:
        before = len(endpoint.issued)
        send_until(lambda: len(endpoint.issued) >= before + 5, "five more tokens")
        assert daemon.metric("commit_failures_total") == 0
        endpoint.answer = 503, b""
        send_until(lambda: daemon.request("/readyz").status == 503, "the last token to expire")
        endpoint.answer = None
        own_cluster.send(unsent)
        own_cluster.wait_consumed()
        assert by_feed(own_cluster.answers(requests_in(events))) == by_feed(replay(events))
        assert daemon.stop() == 0
        printed = daemon.output()
    assert "token_not_renewed" in printed
    assert [text for text in ("s3cret", "Traceback", *endpoint.issued) if text in printed] == []


@pytest.mark.parametrize("mechanism", ["OAUTHBEARER", "PLAIN"])
async def test_a_client_outlives_the_session_that_ends_one_of_aiokafka(
    listener, endpoint, by_endpoint, mechanism
):
    endpoint.lifetime_s = 2
    password = listener | {"sasl_username": "client", "sasl_password": "plain-password"}
    settings = KafkaSettings(**(password if mechanism == "PLAIN" else by_endpoint))
    async with started(FailoverClient(**settings.client_options())) as client:
        await client.send(1, MetadataRequest([]))
        plain = await create_conn(*settings.bootstrap.split(":"), **settings.security_options())
        await asyncio.sleep(2.1)
        with pytest.raises(KafkaConnectionError):
            await plain.send(MetadataRequest([]))
        assert (await client.send(1, MetadataRequest([]))).brokers


async def test_a_replaced_connection_finishes_its_request_and_then_closes(own_cluster, by_endpoint):
    own_cluster.create("events", 1)
    fetch = FetchRequest(30_000, 1, 1000, 0, [(own_cluster.topic("events"), [(0, 0, 1000)])])
    async with started(FailoverClient(**KafkaSettings(**by_endpoint).client_options())) as client:
        old = await client._get_conn(1)
        await asyncio.to_thread(own_cluster.ends, "events")  # By then it has a leader.
        fetching = asyncio.ensure_future(old.send(fetch))
        old.replace_at = 0
        await client.send(1, MetadataRequest([]))
        await asyncio.sleep(1.1)
        assert not fetching.done()
        await asyncio.to_thread(own_cluster.send, [b"awaited"])
        assert b"awaited" in (await fetching).topics[0][1][0][-1]
        await asyncio.to_thread(wait_until, lambda: not old.connected(), "it to be closed")
        assert len(client._conns) == 1


async def test_commands_and_the_client_sign_in_and_log_no_token(
    own_cluster, endpoint, by_endpoint, by_file, tmp_path, caplog
):
    caplog.set_level(logging.DEBUG)
    by_file["oauth_token_file"].write_text(token := new_token(3600))
    env = variables(by_file | {"prefix": own_cluster.prefix})
    with RunningLog(own_cluster, tmp_path, partitions=1, **by_file):
        submod("send", "-", input=json.dumps(upsert("a")), env=env)
        async with Client.kafka(**by_endpoint, prefix=own_cluster.prefix, feed="home") as client:
            assert [item.id for item in (await client.select()).items] == ["a"]
    assert picked(json.loads(submod("tail", "--from-start", "--count=1", env=env).stdout)) == ["a"]
    assert "SaslHandShakeRequest" in caplog.text
    assert [text for text in (token, *endpoint.issued, SECRET) if text in caplog.text] == []
    assert SECRET not in repr(KafkaSettings(**by_endpoint))


def test_a_stale_file_is_waited_for(own_cluster, by_file, tmp_path, logs, monkeypatch):
    monkeypatch.setattr(tasks, "GRACE_S", 0.5)
    by_file["oauth_token_file"].write_text(new_token(DEADLINE_S))
    with RunningLog(own_cluster, tmp_path, partitions=1, **by_file) as log:
        log.post(upsert("a"))
        by_file["oauth_token_file"].write_text(stale := new_token(-1))
        tokens = KafkaSettings(**by_file).security_options()["sasl_oauth_token_provider"]
        wait_until(lambda: asyncio.run(tokens.token()) == stale, "the file to be read")
        log.log._submitter._sender._replace_producer.set()

        def refusals():
            return [entry for entry in logs if "invalid_token" in entry.get("error", "")]

        wait_until(lambda: log.ended or len(refusals()) > tasks.GRACE_ATTEMPTS + 2, "refusals")
        by_file["oauth_token_file"].write_text(new_token(DEADLINE_S))
        log.wait_ready()
        assert picked(*log.post(select("r"))) == ["a"]


def test_a_client_that_is_revoked_stops_the_daemon(
    own_cluster, endpoint, by_endpoint, tmp_path, monkeypatch
):
    monkeypatch.setattr(tasks, "GRACE_S", 0.5)
    endpoint.lifetime_s = LIFETIME_S
    with RunningLog(own_cluster, tmp_path, partitions=1, **by_endpoint) as log:
        endpoint.answer = 401, {"error": "invalid_client"}
        assert "refused the client 'feed:curator' (invalid_client)" in log.failure()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"oauth_client_secret": "wrong"}, r"refused the client 'feed:curator' \(invalid_client\)"),
        ({"oauth_scope": None}, "check --oauth-scope"),
        ({"oauth_extensions": {"logicalCluster": "lkc-1"}}, "identityPoolId: is wrong or missing"),
        ({"oauth_client_id": None}, "needs --oauth-client-id"),
        ({"lifetime_s": -1}, "the broker refused the token from .*invalid_token"),
        ({"bootstrap": "SASLTLS"}, "does not offer OAUTHBEARER"),
        ({"bootstrap": "TLS"}, "leave out the --oauth flags"),
    ],
)
async def test_each_mistake_is_named(own_broker, endpoint, by_endpoint, change, cause):
    settings = by_endpoint | change
    endpoint.lifetime_s = settings.pop("lifetime_s", 3600)
    settings["bootstrap"] = own_broker.addresses[change.get("bootstrap", "EXPIRING")]
    with pytest.raises(ClientError, match=cause):
        await Client.kafka(**settings).__aenter__()


def test_serve_gives_one_line_for_a_wrong_secret(by_endpoint, tmp_path):
    env = variables(by_endpoint | {"oauth_client_secret": "hunter2"})
    done = submod("serve", "--listen=127.0.0.1:0", f"--state-dir={tmp_path}", env=env, status=1)
    [line] = done.stderr.splitlines()
    assert "ONLINE_SUBMOD_OAUTH_CLIENT_SECRET" in line
    assert "hunter2" not in line
