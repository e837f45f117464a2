"""A short run of the fault harness, and proof that the harness can fail."""

import asyncio

import pytest
from structlog.testing import capture_logs

from online_submod_daemon.local_kafka import LocalKafka
from online_submod_daemon.logs.kafka.cluster.topics import prepare_layout
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from tests.faults.brokers import ThreeBrokers
from tests.faults.harness import FAULTS, run_faults
from tests.support.kafka import quick_java_options


@pytest.fixture(scope="class")
def broker(kafka_jars, tmp_path_factory):
    with LocalKafka(tmp_path_factory.mktemp("faults"), java_options=quick_java_options()) as broker:
        yield broker


@pytest.fixture(scope="class")
def brokers(kafka_jars, tmp_path_factory):
    with ThreeBrokers(tmp_path_factory.mktemp("faults")) as brokers:
        yield brokers


class TestOneBroker:
    def test_every_answer_comes_once_through_each_kind_of_fault(self, broker, prefix, tmp_path):
        assert run_faults(broker, prefix, tmp_path, seed=1, count=len(FAULTS)) == []

    def test_the_harness_catches_a_daemon_without_transactions(self, broker, prefix, tmp_path):
        kinds = ("kill", "failed_send")
        found = run_faults(broker, prefix, tmp_path, 1, count=2, kinds=kinds, transactions=False)
        assert any("no answer" in line or "more than once" in line for line in found), found


class TestThreeBrokers:
    def test_every_partition_answers_while_a_broker_is_frozen(self, brokers, prefix, tmp_path):
        assert run_faults(brokers, prefix, tmp_path, seed=1, count=2, kinds=["broker_freeze"]) == []

    @pytest.mark.parametrize(("copies", "warnings"), [(1, 4), (3, 0)])
    def test_a_topic_with_one_copy_draws_a_warning(self, brokers, prefix, copies, warnings):
        settings = KafkaSettings(brokers.bootstrap, prefix, replication_factor=copies)
        with capture_logs() as logs:
            asyncio.run(prepare_layout(settings))
        assert sum("one copy" in entry.get("risk", "") for entry in logs) == warnings
