import gc
import subprocess
from pathlib import Path

import pytest
import trustme
from cryptography.hazmat.primitives import serialization
from structlog.testing import capture_logs

from online_submod_daemon.local_kafka import QUICK_START, LocalKafka
from tests.support.kafka import Cluster, quick_java_options
from tests.support.token_endpoint import TokenEndpoint

LISTENERS = {
    "TLS": "SSL",
    "MUTUAL": "SSL",
    "SASL": "SASL_PLAINTEXT",
    "SASLTLS": "SASL_SSL",
    "EXPIRING": "SASL_SSL",
}
SECURITY = "org.apache.kafka.common.security"
# Sessions end with their token, or two seconds after a password.
EXPIRING = {
    "sasl.enabled.mechanisms": "OAUTHBEARER,PLAIN",
    "oauthbearer.connections.max.reauth.ms": "3600000",
    "oauthbearer.sasl.server.callback.handler.class": "ManagedValidator",
    "oauthbearer.sasl.jaas.config": f"{SECURITY}.oauthbearer.OAuthBearerLoginModule required "
    'unsecuredLoginStringClaim_sub="broker";',
    "plain.connections.max.reauth.ms": "2000",
    "plain.sasl.jaas.config": f"{SECURITY}.plain.PlainLoginModule required "
    'user_client="plain-password";',
}


@pytest.fixture(scope="module", autouse=True)
def small_heap():
    """A log collects garbage whenever it drops an engine. Spare it the rest of pytest's heap."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture
def cluster(bootstrap, prefix):
    return Cluster(bootstrap, prefix)


@pytest.fixture
def logs():
    """What a log inside this process writes."""
    with capture_logs() as entries:
        yield entries


@pytest.fixture
def endpoint():
    with TokenEndpoint() as running:
        yield running


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """A folder with ca.pem, and NAME.pem and NAME.key for `broker`, `client` and `stranger`."""
    folder, authority = tmp_path_factory.mktemp("certificates"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    for name, issuer in {
        "broker": authority,
        "client": authority,
        "stranger": trustme.CA(),
    }.items():
        issued = issuer.issue_cert("127.0.0.1", common_name=name)
        key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
        pkcs8 = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
        plain = key.private_bytes(*pkcs8, serialization.NoEncryption())
        locked = key.private_bytes(*pkcs8, serialization.BestAvailableEncryption(b"key-password"))
        (folder / f"{name}.pem").write_bytes(issued.cert_chain_pems[0].bytes())
        (folder / f"{name}.key").write_bytes(plain)
        (folder / f"{name}-locked.key").write_bytes(locked)
        (folder / f"{name}-store.pem").write_bytes(plain + issued.cert_chain_pems[0].bytes())
    return folder


@pytest.fixture(scope="session")
def own_broker(kafka_jars, certificates, tmp_path_factory):
    """A broker that tests may restart. It has secure listeners and ACLs, and compacts eagerly."""
    properties = {
        "num.partitions": "2",
        "log.cleaner.backoff.ms": "100",
        "transaction.abort.timed.out.transaction.cleanup.interval.ms": "200",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(certificates / "broker-store.pem"),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": str(certificates / "ca.pem"),
        "ssl.principal.mapping.rules": "RULE:.*CN=([a-z]+).*/$1/,DEFAULT",
        "listener.name.mutual.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "listener.name.sasltls.sasl.enabled.mechanisms": "SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.sasl.sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl.plain.sasl.jaas.config": f"{SECURITY}.plain.PlainLoginModule required "
        'user_client="plain-password" user_limited="plain-password";',
        **{
            f"listener.name.sasltls.scram-sha-{bits}.sasl.jaas.config": (
                f"{SECURITY}.scram.ScramLoginModule required;"
            )
            for bits in (256, 512)
        },
        **{f"listener.name.expiring.{name}": value for name, value in EXPIRING.items()},
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "create.topic.policy.class.name": "ManagedPolicy",
        "super.users": "User:ANONYMOUS;User:client",
    }
    folder = tmp_path_factory.mktemp("own-kafka")
    plugins = Path(__file__).parent.glob("Managed*.java")
    javac = ["javac", *(f"-J{option}" for option in QUICK_START), "-proc:none"]
    subprocess.run([*javac, "-cp", kafka_jars, "-d", folder, *plugins], check=True)
    java_options = [*quick_java_options(), "-cp", f"{kafka_jars}:{folder}"]
    with LocalKafka(folder, properties, LISTENERS, java_options) as broker:
        yield broker


@pytest.fixture
def own_cluster(own_broker, prefix):
    return Cluster(own_broker.bootstrap, prefix)
