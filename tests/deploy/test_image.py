"""The Dockerfile, built on a stand-in for its base, and the image run as the pod runs it."""

import json
import os
import platform
import shutil
import signal
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest

from online_submod import Catalog
from online_submod.store.moments import Moments
from online_submod_daemon.local_kafka import free_port
from tests.deploy.buildah import Buildah
from tests.support.commands import ROOT, require, run
from tests.support.daemon import DEADLINE_S, Daemon

IMAGE = "online-submod"
USER = 10001
# buildah cannot run a root that is read-only as a whole. The other folders belong to root.
READ_ONLY = ("home", "opt", "usr", "var")


@pytest.fixture(scope="module")
def buildah(tmp_path_factory):
    require("buildah")
    can_isolate = subprocess.run([require("unshare"), "--net", "true"]).returncode == 0
    if not can_isolate or platform.freedesktop_os_release()["ID"] != "debian":
        unable = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        unable("NOT RUN: building the image needs Debian, and root's right to make namespaces")
    folder = tmp_path_factory.mktemp("buildah")
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())
    project, builders = declared["project"], declared["build-system"]["requires"]
    try:
        buildah = Buildah(folder)
        buildah.add_base()
        buildah.add_wheels(
            builders + project["dependencies"] + project["optional-dependencies"]["xlsx"]
        )
        yield buildah
    finally:
        shutil.rmtree(folder)


@pytest.fixture(scope="module")
def config(buildah):
    buildah.build(ROOT, f"--tag={IMAGE}", "--build-arg=EXTRAS=xlsx")
    return buildah.config(IMAGE)


class Container(Daemon):
    """It has no capabilities, and only /tmp and the image's volume to write to."""

    def __init__(self, buildah, config, folder, **variables):
        [volume] = config["Volumes"]
        super().__init__(volume, token="sesame")
        self._folder = folder
        self._config = config
        name = buildah("from", "--pull-never", IMAGE).stdout.strip()
        root = Path(buildah("mount", name).stdout.strip())
        (scratch := folder / "tmp").mkdir()
        scratch.chmod(0o1777)
        variables |= {"ONLINE_SUBMOD_TOKEN": self.token}
        self._inside = [
            *(*buildah.command, "run", "--cap-drop=all"),
            *(f"--volume={root / part}:/{part}:ro" for part in READ_ONLY),
            f"--volume={scratch}:/tmp",
            *(f"--env={key}={value}" for key, value in variables.items()),
            *(name, "--"),
        ]

    def run(self, *command, **options):
        return run(*self._inside, *command, **options)

    def start(self):
        self._output = (self._folder / "output").open("wb+")
        command = [*self._inside, *self._config["Entrypoint"], *self._config["Cmd"]]
        self.process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=self._output, stderr=self._output
        )
        self.wait_ready()
        return self

    def first_process(self):
        """The folder in /proc of what the entry point became. An engine signals that process."""
        process = Path(f"/proc/{self.process.pid}")
        while b"buildah" in (process / "cmdline").read_bytes().partition(b"\0")[0]:
            [child] = "".join(map(Path.read_text, process.glob("task/*/children"))).split()
            process = Path("/proc", child)
        return process

    def stop(self):
        os.kill(int(self.first_process().name), signal.SIGTERM)
        return self.process.wait(DEADLINE_S)

    def kill(self):
        if self.process and self.process.poll() is None:
            os.kill(int(self.first_process().name), signal.SIGKILL)
            self.process.wait(DEADLINE_S)


def check_a_select_that_scans(daemon):
    vectors = np.random.default_rng(0).standard_normal((4096, 256)).round(3)
    assert Moments.is_worthwhile(Catalog.from_arrays(vectors).table), "too few items for a scan"
    upserts = [{"type": "upsert", "id": n, "vector": v} for n, v in enumerate(vectors.tolist())]
    assert daemon.post(upserts) == []
    select = {"type": "select", "query": vectors[7].tolist(), "k": 5}
    nearest, varied = daemon.post([select | {"diversity": 0}, select])
    by_cosine = np.argsort(-vectors @ vectors[7] / np.linalg.norm(vectors, axis=1))
    assert [int(item["id"]) for item in nearest["items"]] == by_cosine[:5].tolist()
    assert (int(varied["items"][0]["id"]), len(varied["items"])) == (7, 5)


def check_a_personal_select(daemon):
    likes = {"bob": ["alien", "aliens"], "cy": ["amelie"], "ann": ["alien"]}
    events = [
        {"type": "configure", "personal": {}},
        *({"type": "upsert", "id": film} for film in ("alien", "aliens", "amelie")),
        *({"type": "feedback", "user": user, "liked": liked} for user, liked in likes.items()),
        {"type": "select", "user": "ann", "k": 1},
    ]
    [decision] = daemon.post([event | {"feed": "films"} for event in events])
    assert [item["id"] for item in decision["items"]] == ["aliens"]


def test_the_image_serves_as_its_own_user_without_compiling(buildah, config, tmp_path):
    # Numba then prints each kernel that it loads, and the bytecode of any that it compiles.
    telling = {"NUMBA_DEBUG_CACHE": 1, "NUMBA_DUMP_BYTECODE": 1}
    listen = f"127.0.0.1:{free_port()}"
    daemon = Container(buildah, config, tmp_path, ONLINE_SUBMOD_LISTEN=listen, **telling)
    form, *health_check = config["Healthcheck"]["Test"]
    assert form == "CMD"
    assert "refused" in daemon.run(*health_check, status=1).stderr
    assert "Read-only file system" in daemon.run("touch", "/home/submod/file", status=1).stderr
    daemon.run("python", "-c", "import python_calamine")  # The extra.
    with daemon:
        assert b"online-submod\0serve" in (daemon.first_process() / "cmdline").read_bytes()
        assert daemon.first_process().stat().st_uid == USER
        daemon.run(*health_check)
        check_a_select_that_scans(daemon)
        check_a_personal_select(daemon)
        assert b"<title>" in daemon.request("/").body
        assert daemon.stop() == 0
        lines = daemon.output().splitlines()
    entries = [json.loads(line) for line in lines if line.startswith("{")]
    assert {entry["level"] for entry in entries} == {"info"}
    assert entries[-1]["event"] == "stopped"
    from_numba = {" ".join(line.split()[:3]) for line in lines if not line.startswith("{")}
    assert from_numba == {"[cache] index loaded", "[cache] data loaded"}
    assert daemon.run("stat", "--format=%u", daemon.state_dir / "log.sqlite").stdout == f"{USER}\n"


def test_a_build_has_no_extra_by_default_and_refuses_an_unknown_one(buildah):
    printed = buildah.build(ROOT, "--target=wheels").stdout
    assert "Successfully built online-submod" in printed
    assert "calamine" not in printed
    mistyped = buildah.build(ROOT, "--build-arg=EXTRAS=xlsx,parqet", status=1)
    assert "there is no parqet; choose from" in mistyped.stderr
