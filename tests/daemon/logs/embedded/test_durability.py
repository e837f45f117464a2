"""Real processes, real kill -9, and a disk that really is full."""

import http.client
import itertools
import json
import random
import resource
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from tests.support.daemon import Daemon, wait_until
from tests.support.events import PRIVACY_ENV, event_stream, replay

pytestmark = pytest.mark.slow

ITEMS_A_REQUEST = 5
DISK_BYTES = 2 << 20


def request(name, padding=0):
    """Items that arrive together, so that a torn request would show."""
    item = {"type": "upsert", "vector": [1, 0], "groups": {"padding": "x" * padding or "x"}}
    return [item | {"id": f"{name}/{part}"} for part in range(ITEMS_A_REQUEST)]


def stored_requests(daemon):
    (decision,) = daemon.post({"type": "select", "k": 100_000, "diversity": 0})
    names = [item["id"].split("/")[0] for item in decision["items"]]
    assert len(names) == ITEMS_A_REQUEST * len(set(names))
    return set(names)


def test_kill_9_loses_no_acknowledged_event(tmp_path):
    numbers, acknowledged, rng = itertools.count(), set(), random.Random(0)

    def write_until_killed():
        with suppress(OSError, http.client.HTTPException):
            for name in map(str, itertools.islice(numbers, 200)):
                assert daemon.post(request(name)) == []
                acknowledged.add(name)

    with Daemon(tmp_path, "--max-k", 100_000) as daemon, ThreadPoolExecutor(4) as pool:
        for _ in range(3):
            enough = len(acknowledged) + 20
            writers = [pool.submit(write_until_killed) for _ in range(4)]
            wait_until(lambda enough=enough: len(acknowledged) >= enough, "some answers")
            time.sleep(rng.uniform(0, 0.02))
            daemon.kill()
            for writer in writers:
                writer.result()
            assert acknowledged <= stored_requests(daemon.start())


def test_every_feed_answers_as_replay_does_across_kill_9_and_sigterm(tmp_path):
    """Sessions, each index, the learners and the ledger go on as if nothing had happened."""
    events = event_stream(seed=1, count=900)
    expected, outputs, rng = replay(events), [], random.Random(1)
    scheduled = {o["feed"] for o in expected if o["type"] == "decision" and o["items"]}
    assert scheduled == {event["feed"] for event in events}
    assert not any(output.get("code") == "internal_error" for output in expected)

    def learnt():
        return daemon.request("/v1/feeds?curve=certified").json()

    with Daemon(tmp_path, env=PRIVACY_ENV) as daemon:
        for start, end_process in [(0, daemon.kill), (300, daemon.stop), (600, daemon.kill)]:
            cuts = sorted({start, start + 300, *rng.sample(range(start, start + 300), 12)})
            for low, high in itertools.pairwise(cuts):
                outputs += daemon.post(events[low:high])
                # Looking must change no later answer.
                daemon.request(f"/v1/preview?feed={events[low]['feed']}")
                daemon.request("/metrics")
            before = wait_until(learnt, "the summaries")
            end_process()
            daemon.start()
            assert wait_until(learnt, "the summaries") == before
        assert daemon.metric("privacy_epsilon_spent", feed="private") > 0
        assert daemon.metric("schedule_reward", feed="private") is not None
        assert daemon.metric("schedule_reward", feed="certified") > 0
    assert outputs == expected


@pytest.fixture
def small_disk(tmp_path):
    """A mounted file system, of which a ballast file takes half."""
    mount = ["mount", "-t", "tmpfs", "-o", f"size={2 * DISK_BYTES}", "tmpfs", tmp_path]
    if sys.platform != "linux" or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a tmpfs needs root on Linux; the file size limit is still tested")
    try:
        (tmp_path / "ballast").write_bytes(bytes(DISK_BYTES))
        yield tmp_path
    finally:
        subprocess.run(["umount", tmp_path], check=True)


def fill(daemon, prefix):
    """Write until a request fails. Returns those that were acknowledged."""
    acknowledged = set()
    for number in range(1000):
        name = f"{prefix}{number}"
        response = daemon.request("/v1/events", json.dumps(request(name, 1000)).encode())
        if response.status != 200:
            assert response.status == 503
            assert "nothing in this request was applied" in response.json()["message"]
            assert acknowledged
            return acknowledged
        acknowledged.add(name)
    pytest.fail("the disk never filled")


def check_recovery(daemon, make_room):
    acknowledged = fill(daemon, "first")
    assert daemon.request("/healthz").status == 200
    assert daemon.metric("commit_failures_total") == 1
    make_room()
    daemon.wait_ready()
    assert stored_requests(daemon) == acknowledged
    return acknowledged


def test_a_full_disk_loses_nothing_and_the_daemon_recovers(small_disk):
    with Daemon(small_disk / "state", "--max-k", 100_000) as daemon:
        acknowledged = check_recovery(daemon, (small_disk / "ballast").unlink)
        assert "disk is full" in daemon.output()
        acknowledged |= fill(daemon, "second")
        daemon.kill()
        subprocess.run(["mount", "-o", f"remount,size={8 * DISK_BYTES}", small_disk], check=True)
        assert stored_requests(daemon.start()) == acknowledged


@pytest.mark.skipif(sys.platform != "linux", reason="prlimit is Linux's")
def test_a_write_error_loses_nothing_and_the_daemon_recovers(tmp_path):
    def limit_files(size):
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    with Daemon(tmp_path, "--max-k", 100_000) as daemon:
        limit_files(DISK_BYTES)
        check_recovery(daemon, lambda: limit_files(resource.RLIM_INFINITY))
