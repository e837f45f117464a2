"""Fixtures that give tests a real Apache Kafka, and the marks that sort tests into runs."""

import os
import re
import uuid

import pytest

from online_submod_daemon.local_kafka import KafkaUnavailable, LocalKafka, kafka_classpath
from tests.support import daemon

daemon.FORKS = True

BROKER_VARIABLE = "TEST_KAFKA_BOOTSTRAP"
NO_KAFKA = "NO KAFKA"

# Folders, files and tests that `make test-fast` leaves out, beside those marked `slow` in place.
SLOW = {
    "cli",
    "client",
    "deploy",
    "docs",
    "faults",
    "http",
    "packaging",
    "site",
    "test_accuracy.py",
    "test_audit.py",
    "test_durability.py",
    "test_exactness.py",
    "test_fuzz.py",
    "test_kill.py",
    "test_samplers.py",
    "test_no_event_trips_a_bug_outgrows_the_log_or_draws_for_free",
    "test_the_audit_stays_within_epsilon",
    "test_the_same_audit_catches_a_broken_mechanism",
    "test_defaults_keep_up_with_the_best_trending_list",
    "test_on_news_only_a_broken_learner_has_regret",
    "test_regret_stays_within_its_bound_where_the_forecast_alone_breaks_it",
}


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
    with LocalKafka(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker.bootstrap


@pytest.fixture
def prefix():
    """A topic prefix that no other test uses."""
    return f"test-{uuid.uuid4().hex[:10]}"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        fixtures = set(getattr(item, "fixturenames", ()))
        if {"bootstrap", "kafka_jars"} & fixtures:
            item.add_marker(pytest.mark.kafka)
        needs_kafka = item.get_closest_marker("kafka") is not None
        names = re.split("/|::", item.nodeid.partition("[")[0])
        if needs_kafka or "browser" in fixtures or SLOW.intersection(names):
            item.add_marker(pytest.mark.slow)
        # A group stays on one worker, so a broker or a module's daemon is started only once.
        group = "kafka" if needs_kafka else item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group(group))


def pytest_terminal_summary(terminalreporter):
    skipped = [r for r in terminalreporter.stats.get("skipped", []) if NO_KAFKA in str(r.longrepr)]
    if skipped:
        terminalreporter.section(f"{len(skipped)} KAFKA TESTS DID NOT RUN", "!", red=True)
        terminalreporter.line(f"Install Java 17 and Maven, or name a broker in {BROKER_VARIABLE}.")
