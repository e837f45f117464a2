"""Fixtures that give tests a real Apache Kafka, and the marks that sort tests into runs."""

import os
import uuid

import pytest

from online_submod_daemon.local_kafka import KafkaUnavailable, LocalKafka, kafka_classpath
from tests.support import daemon
from tests.support.kafka import quick_java_options

daemon.FORKS = True

BROKER_VARIABLE = "TEST_KAFKA_BOOTSTRAP"
NO_KAFKA = "NO KAFKA"

# Folders that `make test-fast` leaves out, beside the tests that are marked `slow`.
SLOW_FOLDERS = {"cli", "client", "deploy", "docs", "faults", "http", "packaging", "site"}
# The longest groups start first, so that no worker is left with one at the end.
LONGEST_GROUPS = [
    "kafka",
    "tests/deploy/test_image.py",
    "faults",
    "own broker",
    "tests/packaging/test_install.py",
    "tests/daemon/demo/test_demo.py",
    "tests/site/test_site.py",
]


@pytest.fixture(scope="session")
def kafka_jars():
    """Kafka's class path. Tests that start a broker of their own, or run Java, ask for this."""
    try:
        return kafka_classpath()
    except KafkaUnavailable as error:
        reason = f"{NO_KAFKA}: {error}"
    if os.environ.get("CI") == "true":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def bootstrap(request, tmp_path_factory):
    """HOST:PORT of the broker named in TEST_KAFKA_BOOTSTRAP, or else of one started here."""
    if named := os.environ.get(BROKER_VARIABLE):
        yield named
        return
    request.getfixturevalue("kafka_jars")
    with LocalKafka(tmp_path_factory.mktemp("kafka"), java_options=quick_java_options()) as broker:
        yield broker.bootstrap


@pytest.fixture
def prefix():
    """A topic prefix that no other test uses."""
    return f"test-{uuid.uuid4().hex[:10]}"


def pytest_ignore_collect(collection_path, config):
    """Importing the slow folders' tests takes seconds, which a fast run can save."""
    if config.option.markexpr == "not slow" and collection_path.name in SLOW_FOLDERS:
        return True
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    groups = {}
    for item in items:
        fixtures = set(getattr(item, "fixturenames", ()))
        if {"bootstrap", "kafka_jars"} & fixtures:
            item.add_marker(pytest.mark.kafka)
        needs_kafka = item.get_closest_marker("kafka") is not None
        file = item.nodeid.partition("::")[0]
        if needs_kafka or "browser" in fixtures or SLOW_FOLDERS.intersection(file.split("/")):
            item.add_marker(pytest.mark.slow)
        # A group stays on one worker, so a broker or a module's daemon is started only once.
        if file.startswith("tests/faults/"):
            groups[item] = "faults"
        elif "own_broker" in fixtures:
            groups[item] = "own broker"
        else:
            groups[item] = "kafka" if "bootstrap" in fixtures else file
        item.add_marker(pytest.mark.xdist_group(groups[item]))
    ranks = {group: rank for rank, group in enumerate(LONGEST_GROUPS)}
    items.sort(key=lambda item: ranks.get(groups[item], len(ranks)))


def pytest_terminal_summary(terminalreporter):
    skipped = [r for r in terminalreporter.stats.get("skipped", []) if NO_KAFKA in str(r.longrepr)]
    if skipped:
        terminalreporter.section(f"{len(skipped)} KAFKA TESTS DID NOT RUN", "!", red=True)
        terminalreporter.line(f"Install Java 17 and Maven, or name a broker in {BROKER_VARIABLE}.")
