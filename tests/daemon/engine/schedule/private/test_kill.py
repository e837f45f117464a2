"""The ledger and the draws of a real daemon that is killed, on both logs."""

from random import Random

import pytest

from tests.support.daemon import Daemon, wait_until
from tests.support.engine import PRIVACY_KEY, Driver
from tests.support.private_feed import STARTS, restless_stream

pytestmark = pytest.mark.slow


def stamped(events):
    """A log gives its own time to an event without `ts`, so each gets the one before it."""
    now = 0
    for event in events:
        if event["type"] != "feedback":
            now = event.get("ts") or now
        yield event | {"ts": event.get("ts") or now}


def check_kill(daemon):
    events, driver = list(stamped(restless_stream(Random(1), 250, **STARTS["counts"]))), Driver()
    before, after = events[:450], events[450:]
    with daemon:
        assert daemon.post(before) == driver.send(*before)
        daemon.kill()
        daemon.start()
        wait_for_ledger(daemon, driver)
        assert daemon.post(after) == driver.send(*after)
        wait_for_ledger(daemon, driver)


def wait_for_ledger(daemon, driver):
    def gauges():
        return [daemon.metric(f"privacy_epsilon_{name}") for name in ("spent", "lifetime")]

    report = driver.engine.feeds()[0].schedule
    assert report.epsilon_spent > 0
    wait_until(lambda: gauges() == [report.epsilon_spent, report.epsilon_total], "the same ledger")


@pytest.fixture
def secret():
    return {"ONLINE_SUBMOD_PRIVACY_KEY": PRIVACY_KEY.decode(), "ONLINE_SUBMOD_DEPLOYMENT": "local"}


def test_ledger_and_draws_survive_kill_9_on_the_embedded_log(tmp_path, secret):
    check_kill(Daemon(tmp_path, env=secret))


def test_ledger_and_draws_survive_kill_9_on_kafka(tmp_path, secret, bootstrap, prefix):
    flags = "--bootstrap", bootstrap, "--prefix", prefix, "--partitions", 1, "--instance-id", "one"
    check_kill(Daemon(tmp_path, *flags, env=secret))
