"""TLS, SASL and ACLs against a real broker, and one clear line for each way to get them wrong."""

import socket

import pytest
from confluent_kafka.admin import (
    AclOperation,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from online_submod_daemon.local_kafka import free_port
from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.driver import connection
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from tests.support.commands import submod
from tests.support.daemon import Daemon
from tests.support.kafka import Cluster
from tests.support.kafka_log import RunningLog, picked, select, upsert

CA = {"tls_ca": "ca.pem"}
CLIENT = {"tls_cert": "client.pem", "tls_key": "client.key"}
PLAIN = {"sasl_username": "client", "sasl_password": "plain-password"}
SCRAM = {"sasl_username": "client", "sasl_password": "scram-password"}


@pytest.fixture(scope="module")
def options(own_broker, certificates):
    """Turns a listener's name, and settings that name files, into keywords of `KafkaSettings`."""
    admin = Cluster(own_broker.bootstrap, "").admin
    for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
        strength = ScramCredentialInfo(mechanism, 4096)
        user = UserScramCredentialUpsertion("client", strength, b"scram-password")
        admin.alter_user_scram_credentials([user])["client"].result()

    def keywords(listener, settings):
        files = {"tls_ca", "tls_cert", "tls_key"} & settings.keys()
        paths = {name: certificates / settings[name] for name in files}
        return {"bootstrap": own_broker.addresses[listener], **settings, **paths}

    return keywords


@pytest.mark.parametrize(
    ("listener", "settings"),
    [
        ("TLS", CA),
        ("MUTUAL", CA | CLIENT),
        ("SASL", PLAIN),
        ("SASLTLS", CA | SCRAM | {"sasl_mechanism": "SCRAM-SHA-256"}),
        ("SASLTLS", CA | SCRAM | {"sasl_mechanism": "SCRAM-SHA-512"}),
    ],
)
def test_the_log_works_over_each_secure_listener(
    own_cluster, tmp_path, options, listener, settings
):
    with RunningLog(own_cluster, tmp_path, partitions=1, **options(listener, settings)) as log:
        assert picked(*log.post(upsert("a"), select("r"))) == ["a"]


@pytest.mark.parametrize(
    ("listener", "settings", "cause"),
    [
        ("SASL", PLAIN | {"sasl_password": "wrong"}, "refused the password of user 'client'"),
        ("SASLTLS", CA | PLAIN | {"sasl_mechanism": "SCRAM-SHA-512"}, "refused the password"),
        ("SASLTLS", CA | PLAIN, "does not offer PLAIN"),
        ("SASL", {}, "--sasl-username"),
        ("PLAINTEXT", PLAIN, "does not use SASL"),
        ("PLAINTEXT", CA, "may not use TLS"),
        ("TLS", {}, r"TLS \(--tls\)"),
        ("TLS", {"tls": True}, "certificate is not trusted"),
        ("TLS", {"tls_ca": "missing.pem"}, "missing.pem does not exist"),
        ("TLS", {"tls_ca": "client.key"}, "cannot read a PEM certificate"),
        ("MUTUAL", CA, "--tls-cert"),
        ("MUTUAL", CA | {"tls_cert": "stranger.pem", "tls_key": "stranger.key"}, "that it trusts"),
        ("MUTUAL", CA | CLIENT | {"tls_key": "stranger.key"}, "needs its own PEM key"),
        ("MUTUAL", CA | CLIENT | {"tls_key": "client-locked.key"}, "TLS_KEY_PASSWORD"),
    ],
)
async def test_each_mistake_is_named(options, listener, settings, cause):
    with pytest.raises(LogError, match=cause) as caught:
        await connection.check_connection(KafkaSettings(**options(listener, settings)))
    assert "\n" not in str(caught.value)


async def test_a_port_that_never_answers_times_out(monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_TIMEOUT_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        settings = KafkaSettings(f"127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(LogError, match="no answer within"):
            await connection.check_connection(settings)


async def test_one_live_bootstrap_server_is_enough(bootstrap):
    dead = f"127.0.0.1:{free_port()}"
    await connection.check_connection(KafkaSettings(f"{dead}, {bootstrap}"))
    with pytest.raises(LogError, match=r"connection refused; at .*HOST:PORT"):
        await connection.check_connection(KafkaSettings(f"{dead},127.0.0.1:port"))


def refusal_of(tmp_path, *flags, env=None):
    flags = "--listen", "127.0.0.1:0", "--state-dir", tmp_path, *flags
    done = submod("serve", *flags, env=env, status=1)
    [line] = (done.stdout + done.stderr).splitlines()
    return line


@pytest.mark.slow
def test_serve_gives_one_line_for_an_unreachable_broker(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    assert f"{address}: connection refused" in refusal_of(tmp_path, "--bootstrap", address)


def test_serve_gives_one_line_for_a_wrong_password_and_keeps_it_secret(own_broker, tmp_path):
    flags = ["--bootstrap", own_broker.addresses["SASL"], "--sasl-username", "client"]
    line = refusal_of(tmp_path, *flags, env={"ONLINE_SUBMOD_SASL_PASSWORD": "hunter2"})
    assert "refused the password" in line
    assert "hunter2" not in line


def test_serve_takes_secrets_from_files(own_broker, options, certificates, prefix, tmp_path):
    (tmp_path / "password").write_text("scram-password\n")
    env = {
        "ONLINE_SUBMOD_BOOTSTRAP": own_broker.addresses["SASLTLS"],
        "ONLINE_SUBMOD_TLS_CA": str(certificates / "ca.pem"),
        "ONLINE_SUBMOD_TLS_CERT": str(certificates / "client.pem"),
        "ONLINE_SUBMOD_TLS_KEY": str(certificates / "client-locked.key"),
        "ONLINE_SUBMOD_TLS_KEY_PASSWORD": "key-password",
        "ONLINE_SUBMOD_SASL_USERNAME": "client",
        "ONLINE_SUBMOD_SASL_MECHANISM": "scram-sha-512",
        "ONLINE_SUBMOD_SASL_PASSWORD_FILE": str(tmp_path / "password"),
    }
    with Daemon(tmp_path, "--prefix", prefix, env=env) as daemon:
        assert picked(*daemon.post([upsert("a"), select("r")])) == ["a"]
        assert "scram-password" not in daemon.output()


def test_the_documented_acls_suffice_and_a_missing_one_is_named(own_cluster, options, tmp_path):
    def allow(kind, *operations):
        own_cluster.allow(kind, "", *operations)

    limited = options("SASL", PLAIN | {"sasl_username": "limited"})

    def failure():
        return RunningLog(own_cluster, tmp_path, **limited).start().failure()

    assert "cannot create the topic" in failure()
    allow(ResourceType.TOPIC, AclOperation.CREATE, AclOperation.READ, AclOperation.WRITE)
    assert "DescribeConfigs" in failure()
    allow(ResourceType.TOPIC, AclOperation.DESCRIBE_CONFIGS)
    assert "GroupAuthorization" in failure()
    allow(ResourceType.GROUP, AclOperation.READ)
    assert "TransactionalIdAuthorization" in failure()
    allow(ResourceType.TRANSACTIONAL_ID, AclOperation.WRITE)
    with RunningLog(own_cluster, tmp_path, **limited) as log:
        assert picked(*log.post(upsert("a"), select("r"))) == ["a"]
