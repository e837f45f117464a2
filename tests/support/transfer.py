"""Run `export` and `import`, and read and write their file by its description alone."""

import hashlib
import multiprocessing
import sqlite3
import struct
from contextlib import closing
from unittest import mock

import msgspec
from click.testing import CliRunner

from online_submod_daemon.cli import main
from online_submod_daemon.logs.embedded.store import FILE_NAME, Store
from tests.support.daemon import DEADLINE_S, environment
from tests.support.engine import Driver

FIRST_LINE = b"online-submod export 1\n"
PRIVATE = {"type": "configure", "privacy": {"epsilon": 1}}

_KILLED = """
import os, pkgutil, signal
from online_submod_daemon.cli import main

os.environ.clear()
os.environ.update(env)
path, _, name = function.rpartition(".")
owner, calls = pkgutil.resolve_name(path), [None] * call
original = getattr(owner, name)

def fatal(*arguments):
    calls.pop()
    if not calls:
        os.kill(os.getpid(), getattr(signal, signal_name))
        calls.extend([None] * 1000)
    return original(*arguments)

setattr(owner, name, fatal)
main(arguments)
"""


def command(*arguments, status=0, env=None):
    """Run a command in this process, and return all that it printed."""
    with mock.patch("online_submod_daemon.cli.options.transfer.configure_logging"):
        done = CliRunner().invoke(main, list(map(str, arguments)), env=env, catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.output


def refusal(*arguments, status=1):
    """The line with which a command fails."""
    line = command(*arguments, status=status).splitlines()[-1]
    assert line.startswith("Error: ")
    return line


def signalled(function, call, name, *arguments):
    """Run a command in a process that gets a signal as it calls `function` for the nth time."""
    given = {"function": function, "call": call, "signal_name": name, "env": environment()}
    given["arguments"] = list(map(str, arguments))
    # The fork server is that of `tests.support.forked`, which has the kernels loaded.
    context = multiprocessing.get_context("forkserver")
    process = context.Process(target=exec, args=(_KILLED, given), daemon=True)
    process.start()
    process.join(DEADLINE_S)
    assert process.exitcode == (-9 if name == "SIGKILL" else 1)


def state_after(*events):
    driver = Driver()
    driver.send(*events)
    return driver.state


def of_feed(state, feed):
    return {key: value for key, value in state.items() if key.startswith(feed.encode() + b"\0")}


def store(folder, state):
    with closing(Store(folder)) as log, log.transaction():
        log.write(state)
    return folder


def stored(folder):
    with closing(sqlite3.connect(folder / FILE_NAME)) as db:
        return dict(db.execute("SELECT key, value FROM state"))


def framed(*contents):
    """The first line, and a frame for each of `contents`."""
    parts, digest = [FIRST_LINE], FIRST_LINE
    for body in map(msgspec.msgpack.encode, contents):
        digest = hashlib.sha256(digest + body).digest()
        parts.append(struct.pack(">I", len(body)) + digest + body)
    return parts


def frames_of(state, size=50):
    pairs = sorted(state.items())
    lists = [pairs[start : start + size] for start in range(0, len(pairs), size)]
    return framed({"time": 0, "records": len(pairs)}, *lists)


def write_file(path, state, size=50):
    path.write_bytes(b"".join(frames_of(state, size)))
    return path


def read_file(path):
    data, at, contents = path.read_bytes(), len(FIRST_LINE), []
    while at < len(data):
        end = at + 36 + int.from_bytes(data[at : at + 4])
        contents.append(msgspec.msgpack.decode(data[at + 36 : end]))
        at = end
    assert b"".join(framed(*contents)) == data
    state = {key: value for pairs in contents[1:] for key, value in pairs}
    assert len(state) == contents[0]["records"]
    return state
