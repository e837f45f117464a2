import uuid

import pytest

from tests.support.daemon import Daemon
from tests.support.kafka import Cluster
from tests.support.registry import StandInRegistry


@pytest.fixture
def cluster(bootstrap, prefix):
    return Cluster(bootstrap, prefix)


@pytest.fixture(scope="module")
def served(bootstrap, tmp_path_factory):
    """A cluster and its daemon, shared by tests that keep to topics and feeds of their own."""
    cluster = Cluster(bootstrap, f"test-{uuid.uuid4().hex[:10]}")
    with Daemon(tmp_path_factory.mktemp("served"), *cluster.flags, "--partitions", 2) as daemon:
        yield cluster, daemon


@pytest.fixture
def registry():
    with StandInRegistry() as registry:
        yield registry
