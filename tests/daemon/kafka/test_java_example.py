"""The Java example, run as its comment says."""

import subprocess
from pathlib import Path

from online_submod_daemon.local_kafka import QUICK_START
from tests.support.daemon import DEADLINE_S
from tests.support.kafka_log import RunningLog, picked

EXAMPLE = Path(__file__).parents[3] / "examples" / "java" / "FeedProducer.java"


def test_the_java_producer_gets_a_diverse_list_without_forwarding(cluster, kafka_jars, tmp_path):
    command = ["java", *QUICK_START, "-cp", kafka_jars, EXAMPLE, cluster.bootstrap, cluster.prefix]
    with RunningLog(cluster, tmp_path, partitions=3) as log:
        subprocess.run(command, check=True, timeout=DEADLINE_S)
        [decision] = cluster.answers(1)
        assert log.metric("forwarded_total") == 0
    assert (decision["feed"], decision["request_id"]) == ("home", "r1")
    assert picked(decision) == ["cup-final", "election"]
