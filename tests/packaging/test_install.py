"""The package, installed outside the checkout.

An install borrows this environment's dependencies and compiled kernels, unless
TEST_FULL_INSTALL=true. Then pip fetches what is declared, and every kernel is compiled.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.docs.test_tutorial import Reader, sections
from tests.support import daemon as daemons
from tests.support.commands import PATH, ROOT, require, run
from tests.support.kafka import Cluster
from tests.support.site import Visitor, copy_site

FULL = os.environ.get("TEST_FULL_INSTALL") == "true"
SLOW_S = 1200
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")
EVENTS = [
    {"type": "upsert", "id": "a", "vector": [1, 0], "score": 2},
    {"type": "upsert", "id": "b", "vector": [0, 1], "score": 1},
    {"type": "select"},
]
FIRST_SELECTION = "import online_submod as osm; print(*osm.select([[1, 0], [0, 1]], k=2).indices)"
LOAD_EVERY_COMMAND = """
from online_submod_daemon.cli import SUMMARIES, main
for name in SUMMARIES:
    main([name, "--help"], standalone_mode=False)
"""


class Install:
    """A virtual environment with the package in it, and python-daemon beside it."""

    def __init__(self, folder, source):
        self.folder = folder
        self.python, self.command = folder / "bin/python", folder / "bin/online-submod"
        self.packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
        venv.create(folder, symlinks=True)
        install = (*PIP, "--python", self.python, "install", f"online-submod[demo] @ {source}")
        run(*install, "python-daemon" if FULL else "--no-deps", timeout=SLOW_S)
        if not FULL:
            (self.packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
            borrow_kernels(self.packages)

    def run(self, *command, **options):
        return run(*command, cwd=self.folder, timeout=SLOW_S, **options).stdout

    def check_imports(self):
        code = "import daemon, online_submod as a, online_submod_daemon as b; daemon.DaemonContext"
        files = self.run(self.python, "-c", f"{code}; print(a.__file__, b.__file__, sep='\\n')")
        assert [Path(file).parents[1] for file in files.splitlines()] == [self.packages] * 2

    def check_replay(self):
        lines = "\n".join(map(json.dumps, EVENTS))
        assert picks(json.loads(self.run(self.command, "replay", "-", input=lines))) == ["a", "b"]

    def check_demo(self):
        assert "Because you liked Toy Story" in self.run(self.command, "demo")


def borrow_kernels(packages):
    """Numba knows a cached kernel by its source's content, so a copy stays valid."""
    for kernel in (ROOT / "online_submod").rglob("*.nb[ic]"):
        copy = packages / kernel.relative_to(ROOT)
        if copy.parents[1].exists():
            copy.parent.mkdir(exist_ok=True)
            shutil.copy(kernel, copy)


def picks(decision):
    return [item["id"] for item in decision["items"]]


def check_serve(command, folder, env=None):
    """Returns all that the daemon printed."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(daemons, "COMMAND", list(map(str, command)))
        patch.chdir(folder)
        with daemons.Daemon(folder / "state", env=env) as daemon:
            assert picks(daemon.post(EVENTS)[0]) == ["a", "b"]
            assert b"<title>" in daemon.request("/").body
            assert daemon.stop() == 0
            return daemon.output()


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(*PIP, "wheel", "--no-deps", "--wheel-dir", folder, ROOT, timeout=SLOW_S)
    [built] = folder.iterdir()
    return built


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    return Install(tmp_path_factory.mktemp("installed"), wheel.as_uri())


def test_the_wheel_holds_two_packages_and_no_data(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    tops = {name.partition("/")[0] for name in names if ".dist-info/" not in name}
    assert tops == {"online_submod", "online_submod_daemon"}
    assert "online_submod_daemon/kafka-pom.xml" in names
    assert wheel.stat().st_size < 1 << 20


def test_from_a_wheel(installed, tmp_path):
    installed.check_imports()
    installed.check_replay()
    check_serve([installed.command], tmp_path)


def test_the_tutorial_from_a_wheel(installed, tmp_path, monkeypatch):
    require("curl")
    steps = sections("tutorial.md")
    # `installed` and `copy_site` stand for this block.
    assert steps.pop("# Tutorial") == [("sh", "pip install '.[demo]'\ncd examples/site\n")]
    experiment = sections("guides/experiments.md")
    read_the_report = experiment.pop("Read the report")
    steps |= experiment
    monkeypatch.setattr(daemons, "COMMAND", [str(installed.command)])
    env = {"PATH": f"{installed.command.parent}{os.pathsep}{PATH}", "PYTHONPATH": ""}
    with Reader(copy_site(tmp_path), env=env) as reader:
        reader.follow(block for blocks in steps.values() for block in blocks)

        # What the page asks its reader to do in a browser.
        for name, in_old_arm in ("ann", False), ("eve", True):
            visitor = Visitor(reader.site)
            visitor.call("login", name=name)
            shown = visitor.call("list", scenario="for-you", session="first", page=0)
            assert shown["fallback"] == in_old_arm
            assert "The Matrix (1999)" in [film["title"] for film in shown["films"]]
            seen = [film["id"] for film in shown["films"]]
            visitor.call("feedback", scenario="for-you", seen=seen, liked=seen[:1])

        reader.follow(read_the_report)
        [report] = json.loads(reader.printed)
        one_visit = {"users": 1, "visits": 1, "rate": 1}
        assert report["arms"] == {"old": one_visit, "new": one_visit}


def test_from_a_git_url(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("NOT RUN: this is not a git checkout")
    install = Install(tmp_path / "env", f"git+file://localhost{ROOT}")
    install.check_imports()
    install.check_replay()
    if FULL:
        check_serve([install.command], tmp_path)
        install.check_demo()


def lowest_versions():
    """Each core dependency, pinned to the floor that it must declare."""
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    for requirement in map(Requirement, declared):
        [floor] = [each.version for each in requirement.specifier if each.operator == ">="]
        yield f"{requirement.name}=={floor}"


def test_the_lowest_declared_versions_serve(wheel, tmp_path, bootstrap, prefix, monkeypatch):
    venv.create(folder := tmp_path / "env", symlinks=True)
    install = (*PIP, "--python", folder / "bin/python", "install", "--no-compile")
    run(*install, "--only-binary=:all:", wheel, *lowest_versions(), timeout=SLOW_S)
    if not FULL:  # Another version of Numba passes them over, and compiles its own.
        borrow_kernels(Path(sysconfig.get_path("purelib", "venv", {"base": folder})))
    command = folder / "bin/online-submod"
    assert '"level": "error"' not in check_serve([command], tmp_path)

    cluster = Cluster(bootstrap, prefix)
    monkeypatch.setattr(daemons, "COMMAND", [str(command)])
    with daemons.Daemon(tmp_path / "cache", *cluster.flags, "--partitions", 1) as daemon:
        for count, codec in enumerate(("snappy", "lz4", "zstd"), 1):
            padded = [EVENTS[0] | {"payload": "compressible " * 50}, *EVENTS[1:]]
            cluster.send(padded, compression_type=codec)
            assert picks(cluster.answers(count)[-1]) == ["a", "b"]
        assert daemon.metric("catalog_items") == 2
        sent = run(command, "send", "-", *cluster.flags, input=json.dumps(EVENTS[-1]))
        assert picks(json.loads(sent.stdout)) == ["a", "b"]
        assert daemon.stop() == 0
    run(folder / "bin/python", "-c", LOAD_EVERY_COMMAND, cwd=folder)


@contextmanager
def read_only(folder):
    """Yields what to put before a command so that even root cannot write to `folder`."""
    subprocess.run(["chmod", "-R", "a-w", folder], check=True)
    try:
        is_root = os.geteuid() == 0
        yield [require("setpriv"), "--bounding-set=-dac_override"] if is_root else []
    finally:
        subprocess.run(["chmod", "-R", "u+w", folder], check=True)


def test_a_read_only_install_with_no_cache_folder(installed, tmp_path):
    env = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(installed.folder))
    with read_only(installed.folder) as unprivileged:
        installed.run(*unprivileged, "touch", installed.packages / "written", status=1)
        command = (*unprivileged, installed.python, "-c", FIRST_SELECTION)
        assert installed.run(*command, env=env) == "0 1\n"
        if FULL:
            check_serve([*unprivileged, installed.command], tmp_path, env)
