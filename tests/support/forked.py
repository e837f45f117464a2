"""Starts `online-submod` as a fork of a process that has its modules and kernels loaded.

A fresh interpreter takes seconds to load them, and the tests start hundreds. A fork is still a
process of its own, which can be signalled and killed. Its output goes to files.
"""

import multiprocessing
import os
import signal
import subprocess
import sys

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["tests.support.preloaded"])


def can_fork(env):
    """Python and Numba read their variables only as they load."""
    changed = {name for name, _ in env.items() ^ os.environ.items()}
    return not any(name.startswith(("PYTHON", "NUMBA_")) for name in changed)


class Forked:
    """The part of `subprocess.Popen` that the tests use. `files` name its three streams."""

    def __init__(self, arguments, env, files, cwd=None):
        self.args = [str(argument) for argument in arguments]
        self._process = _context.Process(
            target=_run, args=(self.args, env, files, cwd or os.getcwd()), daemon=True
        )
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self._process.kill()


def _run(arguments, env, files, cwd):
    from online_submod_daemon.cli import main

    for stream, path in enumerate(files):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND if stream else os.O_RDONLY), stream)
    sys.stdin = open(0, closefd=False)  # noqa: SIM115 (multiprocessing has closed it)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    main(arguments, prog_name="online-submod")
