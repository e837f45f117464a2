from pathlib import Path

import pytest
from aiokafka import TopicPartition

from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.state.committed import Checkpoint, read_checkpoint

SAMPLE = Path(__file__).with_name("version-1.checkpoint.json").read_bytes()
SOURCE = TopicPartition("submod.state", 2)


def test_the_committed_sample_opens():
    lineage = "5d1c0e0a6f5b4e1f9c7a2b3d4e5f6a7b"
    assert read_checkpoint(SAMPLE, SOURCE, 7) == Checkpoint(1, lineage, 3, 4096)


@pytest.mark.parametrize(
    "value", [SAMPLE.replace(b'"version":1', b'"version":2'), SAMPLE[:40], b"\xff", b"", None]
)
def test_a_later_or_damaged_one_is_named(value):
    with pytest.raises(
        LogError, match="partition 2 offset 7 is damaged, or was written by a later"
    ):
        read_checkpoint(value, SOURCE, 7)
