"""A short run of the fault harness, and proof that the harness can fail."""

import pytest

from online_submod_daemon.local_kafka import LocalKafka
from tests.faults.harness import FAULTS, run_faults


@pytest.fixture(scope="module")
def broker(kafka_jars, tmp_path_factory):
    with LocalKafka(tmp_path_factory.mktemp("faults")) as broker:
        yield broker


def test_every_answer_comes_once_through_each_kind_of_fault(broker, prefix, tmp_path):
    assert run_faults(broker, prefix, tmp_path, seed=1, count=len(FAULTS)) == []


def test_the_harness_catches_a_daemon_without_transactions(broker, prefix, tmp_path):
    kinds = ("kill", "failed_send")
    found = run_faults(broker, prefix, tmp_path, seed=1, count=2, kinds=kinds, transactions=False)
    assert any("no answer" in line or "more than once" in line for line in found), found
