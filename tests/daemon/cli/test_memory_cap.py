"""A daemon whose memory the kernel caps, and the limit that it derives from the cap."""

import resource

import numpy as np
import pytest

from online_submod_daemon.process.machine import default_state_bytes
from tests.support import daemon as daemons
from tests.support.engine import as_base64, ids, select, upsert

GIB = 1 << 30


@pytest.mark.slow
def test_a_daemon_that_is_sent_too_much_refuses_answers_and_restarts(tmp_path, monkeypatch):
    cap = ["prlimit", "--data=1200000000"]
    monkeypatch.setattr(daemons, "COMMAND", [*cap, *daemons.COMMAND])
    vectors = [as_base64(row) for row in np.random.default_rng(0).normal(size=(200, 8192))]
    with daemons.Daemon(tmp_path) as daemon:
        refusals = []
        for start in range(0, 14_000, 200):
            batch = [upsert(start + n) | {"vector": each} for n, each in enumerate(vectors)]
            refusals += daemon.post(batch)
        assert {refusal["code"] for refusal in refusals} == {"limit_exceeded"}
        assert "max_memory_bytes" in refusals[0]["message"]
        items, limit = daemon.metric("catalog_items"), daemon.metric("memory_limit_bytes")
        assert 5000 < items == 14_000 - len(refusals)
        assert 0.99 * limit < daemon.metric("memory_counted_bytes") <= limit
        (before,) = daemon.post(select(query=vectors[7]))
        assert ids(before)[0] == "7"

        daemon.kill()
        daemon.start()
        assert daemon.metric("catalog_items") == items
        assert daemon.post(select(query=vectors[7])) == [before]
        assert daemon.post([{"type": "drop"}, *batch]) == []


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 2 * GIB}),
        ("0::/pod/box", {"pod/box/memory.max": "max", "pod/memory.max": 2 * GIB}),
        ("5:cpu:/\n4:memory:/docker/1f", {"memory/memory.limit_in_bytes": 2 * GIB}),
        ("4:memory:/a", {"memory/a/memory.limit_in_bytes": 2 * GIB, "memory.max": GIB}),
    ],
)
def test_the_default_is_half_of_what_the_container_leaves(tmp_path, monkeypatch, membership, files):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (resource.RLIM_INFINITY,) * 2)
    monkeypatch.setattr("os.sysconf", lambda name: 4096 if name == "SC_PAGE_SIZE" else 1 << 21)
    assert default_state_bytes(tmp_path) == (8 * GIB - GIB // 2) // 2
    named = {f"sys/fs/cgroup/{name}": limit for name, limit in files.items()}
    for name, text in (named | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert default_state_bytes(tmp_path) == 3 * GIB // 4
