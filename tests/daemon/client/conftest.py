"""One daemon for each log, shared by the tests of a module, which keep to feeds of their own."""

import uuid
from typing import NamedTuple

import pytest

from tests.support.daemon import Daemon

TOKEN = "client-token"


class Target(NamedTuple):
    """`env` is what points a command at the daemon."""

    daemon: Daemon
    env: dict


@pytest.fixture(scope="module")
def over_http(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("http"), token=TOKEN) as daemon:
        yield Target(daemon, {"ONLINE_SUBMOD_URL": daemon.url, "ONLINE_SUBMOD_TOKEN": TOKEN})


@pytest.fixture(scope="module")
def over_kafka(tmp_path_factory, bootstrap):
    env = {"ONLINE_SUBMOD_BOOTSTRAP": bootstrap, "ONLINE_SUBMOD_PREFIX": f"t-{uuid.uuid4().hex}"}
    with Daemon(tmp_path_factory.mktemp("kafka"), "--partitions", 2, env=env) as daemon:
        yield Target(daemon, env)


@pytest.fixture(params=["over_http", pytest.param("over_kafka", marks=pytest.mark.kafka)])
def target(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def feed():
    return uuid.uuid4().hex
