"""What `serve` says and does while it compiles."""

import pytest

from tests.support import daemon as daemons
from tests.support.daemon import Daemon, wait_until

pytestmark = pytest.mark.slow


def progress(daemon):
    return [entry for entry in daemon.logs() if entry["event"] == "compiling_kernels"]


def test_a_first_start_answers_probes_shows_its_progress_and_stops_on_sigterm(tmp_path):
    daemon = Daemon(tmp_path / "state", env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
    try:
        daemon.start(wait=False)
        daemon.wait_listening()
        assert daemon.request("/healthz").status == 200
        assert daemon.request("/readyz").status == 503
        assert daemon.request("/v1/events", b"{}").status == 503
        wait_until(lambda: any(tmp_path.rglob("*.nbi")), "a kernel to be compiled")
        assert progress(daemon)
        wait_until(lambda: progress(daemon)[-1]["done"], "that kernel to be counted")
        first, *_, last = progress(daemon)
        assert 0 == first["done"] < last["done"] <= last["total"]
        assert "a few minutes" in first["note"]
        assert daemon.stop() == 0
    finally:
        daemon.__exit__()


def test_a_later_start_compiles_nothing(tmp_path, monkeypatch):
    with Daemon(tmp_path) as daemon:
        daemon.stop()
        # A fork has its kernels in memory, so only a new process shows that the cache works.
        monkeypatch.setattr(daemons, "FORKS", False)
        assert progress(daemon.start()) == []
