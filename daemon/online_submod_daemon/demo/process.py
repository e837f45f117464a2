"""A daemon in a child process, for as long as the demo needs it."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from online_submod_daemon.demo import DemoError
from online_submod_daemon.process import ENVIRONMENT_PREFIX

_START_TIMEOUT_S = 600  # A first start compiles the kernels, perhaps on a slow machine.
_STOP_TIMEOUT_S = 15


class ChildDaemon:
    """A running `serve` process, whose address and readiness are read from its log file."""

    def __init__(self, process: subprocess.Popen[bytes], log: Path) -> None:
        self._process = process
        self._log = log

    def wait_until_ready(self, compiling: Callable[[int, int], object]) -> str:
        """Return the daemon's URL once it is ready. Until then, call `compiling(done, total)`."""
        deadline = time.monotonic() + _START_TIMEOUT_S
        while "ready" not in (entries := self._entries()):
            if progress := entries.get("compiling_kernels"):
                compiling(progress["done"], progress["total"])
            if self._process.poll() is not None:
                raise self._exited()
            if time.monotonic() > deadline:
                raise DemoError(f"the daemon was not ready after {_START_TIMEOUT_S} s")
            time.sleep(0.05)
        return str(entries["listening"]["url"])

    def keep_serving(self) -> None:
        """Block until the demo is interrupted. Raise `DemoError` if the daemon exits first."""
        self._process.wait()
        raise self._exited()

    def _entries(self) -> dict[str, Any]:
        entries = {}
        for line in self._log.read_bytes().splitlines():
            with suppress(ValueError):  # The line may be half written, or not JSON.
                entry = json.loads(line)
                entries[entry["event"]] = entry
        return entries

    def _exited(self) -> DemoError:
        last = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
        return DemoError(f"the daemon stopped: {last.removeprefix('Error: ')}")


@contextmanager
def child_daemon(folder: Path, listen: str, bootstrap: str | None) -> Iterator[ChildDaemon]:
    """Start `serve` without waiting for it, and stop it afterwards."""
    # The user's own settings must not send the films to a real deployment.
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(ENVIRONMENT_PREFIX) or name.startswith(f"{ENVIRONMENT_PREFIX}TOKEN")
    }
    command = [sys.executable, "-m", "online_submod_daemon", "serve", "--listen", listen]
    command += ["--state-dir", str(folder / "state")]
    if bootstrap:
        command += ["--bootstrap", bootstrap]
    log = folder / "daemon.log"
    with log.open("wb") as output:
        process = subprocess.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, stdout=output, stderr=output
        )
    try:
        yield ChildDaemon(process, log)
    finally:
        process.terminate()
        try:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_TIMEOUT_S)
        finally:
            process.kill()
            process.wait()
