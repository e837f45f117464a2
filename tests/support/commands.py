"""Run `online-submod` and other programs as a user would."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support.daemon import COMMAND, DEADLINE_S, environment, forks
from tests.support.forked import Forked

ROOT = Path(__file__).parents[2]
# The development environment need not have been activated. Debian keeps nginx in /usr/sbin.
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])


def run(*command, env=None, status=0, timeout=DEADLINE_S, **options):
    """Run a program to its end, and check its exit status."""
    done = subprocess.run(
        [str(part) for part in command],
        env=environment({"PATH": PATH} | (env or {})),
        capture_output=True,
        encoding="utf-8",
        timeout=timeout,
        **options,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def submod(*arguments, env=None, status=0, timeout=DEADLINE_S, **options):
    """`run`, for `online-submod`."""
    variables = environment({"PATH": PATH} | (env or {}))
    if not forks(variables) or options.keys() - {"input", "cwd"}:
        return run(*COMMAND, *arguments, env=env, status=status, timeout=timeout, **options)
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("in", "out", "err")]
        for file, text in zip(files, (options.get("input") or "", "", ""), strict=True):
            file.write_text(text, encoding="utf-8")
        process = Forked(arguments, variables, files, options.get("cwd"))
        try:
            code = process.wait(timeout)
        finally:
            process.kill()
        printed, said = (file.read_text(encoding="utf-8") for file in files[1:])
    assert code == status, printed + said
    return subprocess.CompletedProcess(process.args, code, printed, said)


def json_lines(text):
    return [json.loads(line) for line in text.split("\n") if line]


def require(program):
    """Skip the test if an outside program is missing. In CI that is a failure."""
    if found := shutil.which(program, path=PATH):
        return found
    if os.environ.get("CI") == "true":
        pytest.fail(f"{program} is not installed", pytrace=False)
    pytest.skip(f"NOT RUN: {program} is not installed")
