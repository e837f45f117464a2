"""A real `online-submod serve` process on a free loopback port."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path
from typing import NamedTuple

from prometheus_client.parser import text_string_to_metric_families

from tests.support.forked import Forked, can_fork

COMMAND = _PLAIN_COMMAND = [sys.executable, "-m", "online_submod_daemon"]
FORKS = False  # The tests set it. A benchmark measures a process that was started as usual.
DEADLINE_S = 180  # A first start compiles the kernels, perhaps on a busy machine.

_without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_until(condition, what, timeout=DEADLINE_S):
    """Poll until `condition()` is truthy, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def environment(variables=None):
    """This process's environment without the developer's own daemon settings, plus `variables`."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("ONLINE_SUBMOD_")}
    return inherited | (variables or {})


def forks(env):
    """Whether `online-submod` may be forked, and need not be started afresh."""
    return FORKS and COMMAND is _PLAIN_COMMAND and can_fork(env)


def launch(arguments, env, output):
    """Start `online-submod`. All that it prints goes to `output`, a file that has a name."""
    if forks(env):
        return Forked(arguments, env, [os.devnull, output.name, output.name])
    streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
    return subprocess.Popen([*COMMAND, *arguments], env=env, **streams)


class Response(NamedTuple):
    status: int
    headers: dict
    body: bytes

    def json(self):
        return json.loads(self.body)


class Daemon:
    """`with Daemon(folder, "--flag", "value") as daemon: daemon.post(events)`.

    It can be stopped or killed and started again; `url` changes at each start.
    """

    def __init__(self, state_dir, *flags, env=None, token=None):
        self.state_dir = Path(state_dir)
        self.flags = [str(flag) for flag in flags]
        self.token = token
        self.env = environment(env) | ({"ONLINE_SUBMOD_TOKEN": token} if token else {})
        self.process = None
        self.url = None
        self._output = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *exception):
        self.kill()
        if self._output:
            self._output.close()

    def start(self, wait=True):
        """Start the process, and unless `wait` is false, return only once it is ready."""
        if self._output:
            self._output.close()
        self._output = tempfile.NamedTemporaryFile("ab+")  # noqa: SIM115 (outlives this call)
        self.url = None
        arguments = ["serve", "--state-dir", str(self.state_dir), "--listen", "127.0.0.1:0"]
        self.process = launch([*arguments, *self.flags], self.env, self._output)
        if wait:
            self.wait_ready()
        return self

    def wait_listening(self):
        self.url = wait_until(self._announced_url, "the daemon to listen")

    def wait_ready(self):
        self.wait_listening()
        wait_until(self._is_ready, "the daemon to be ready")

    def stop(self):
        """Send SIGTERM, and return the exit code."""
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(DEADLINE_S)

    def kill(self):
        """kill -9."""
        if self.process:
            self.process.kill()
            self.process.wait()

    def output(self):
        """Everything that the current process has written."""
        descriptor = self._output.fileno()
        return os.pread(descriptor, os.fstat(descriptor).st_size, 0).decode(errors="replace")

    def logs(self):
        """The log entries written so far."""
        lines = self.output().splitlines()
        return [json.loads(line) for line in lines if line[:1] == "{" and line[-1:] == "}"]

    def request(self, path, body=None, headers=None):
        """GET, or POST if there is a body. The token is sent unless `headers` is given."""
        if headers is None:
            headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        request = urllib.request.Request(self.url + path, data=body, headers=headers)
        try:
            response = _without_proxy.open(request, timeout=DEADLINE_S)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return Response(response.status, dict(response.headers), response.read())

    def post(self, events):
        """Send an event, a list of events or raw bytes, and return the outputs."""
        body = events if isinstance(events, bytes) else json.dumps(events).encode()
        response = self.request("/v1/events", body)
        assert response.status == 200, response
        return response.json()

    def metric(self, name, **labels):
        """The sum of the samples of `online_submod_NAME` with these labels, or None if none."""
        values = [
            sample.value
            for family in text_string_to_metric_families(self.request("/metrics").body.decode())
            for sample in family.samples
            if sample.name == f"online_submod_{name}" and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None

    def _assert_running(self):
        assert self.process.poll() is None, f"the daemon exited:\n{self.output()}"

    def _announced_url(self):
        self._assert_running()
        return next((entry["url"] for entry in self.logs() if entry["event"] == "listening"), None)

    def _is_ready(self):
        self._assert_running()
        try:
            return self.request("/readyz").status == 200
        except OSError:
            return False
