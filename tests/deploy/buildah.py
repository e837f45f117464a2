"""Build and run images with buildah, in a storage folder of their own and with no registry."""

import hashlib
import json
import os
import platform
import sys
import tempfile
from pathlib import Path

from tests.support.commands import require, run

SLOW_S = 1200
WHEELHOUSE = "/wheelhouse"
# This release of Debian has the Python of the Dockerfile's base.
SUITE, PYTHON = "bookworm", "3.11"
BASE = f"docker.io/library/python:{PYTHON}-slim"
RECIPE = (
    "--variant=apt",
    "--include=python3-pip,python-is-python3,passwd",
    "--dpkgopt=path-exclude=/usr/share/doc/*",
    "--dpkgopt=path-exclude=/usr/share/locale/*",
    # As in the real base, pip may install beside the system's Python. The mirror is not kept.
    '--customize-hook=rm "$1"/usr/lib/python3*/EXTERNALLY-MANAGED "$1"/etc/apt/sources.list',
    SUITE,
)


def debian_with_python():
    """A root file system as a tar file. It is made once, and kept in the user's cache."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "online-submod"
    digest = hashlib.sha256(repr((RECIPE, platform.machine())).encode()).hexdigest()
    archive = cache / f"base-{digest[:12]}.tar"
    if not archive.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            made = Path(scratch, "base.tar")
            run(require("mmdebstrap"), *RECIPE, made, debian_mirror(), timeout=SLOW_S)
            for outdated in cache.glob("base-*.tar"):
                outdated.unlink()
            made.rename(archive)
    return archive


def debian_mirror():
    """Where this machine's apt gets its own release from."""
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    listing = ("indextargets", "--no-release-info", "--format=$(REPO_URI)", f"Release: {release}")
    return run(require("apt-get"), *listing).stdout.split()[0]


class Buildah:
    """Its base is a stand-in under the real one's name, and its pip sees only `wheelhouse`."""

    def __init__(self, folder):
        self.wheelhouse = folder / "wheelhouse"
        (scratch := folder / "scratch").mkdir()
        self.command = [
            *("env", f"TMPDIR={scratch}", "BUILDAH_ISOLATION=chroot", require("buildah")),
            *("--storage-driver=vfs", f"--root={folder}/storage", f"--runroot={folder}/run"),
        ]

    def __call__(self, *arguments, **options):
        """Run buildah without a network, so that it can reach no registry and no index."""
        offline = (require("unshare"), "--net")
        return run(*offline, *self.command, *arguments, timeout=SLOW_S, **options)

    def add_base(self):
        container = self("from", "scratch").stdout.strip()
        self("add", container, debian_with_python(), "/")
        variables = ("PATH=/usr/local/bin:/usr/sbin:/usr/bin", "LANG=C.UTF-8", "PIP_NO_INDEX=1")
        settings = (f"--env={each}" for each in (*variables, f"PIP_FIND_LINKS={WHEELHOUSE}"))
        self("config", *settings, container)
        self("commit", "--rm", container, BASE)

    def add_wheels(self, requirements):
        """Fetch them as this machine's pip is set to."""
        fitting = (f"--python-version={PYTHON}", "--only-binary=:all:")
        download = (sys.executable, "-m", "pip", "download", f"--dest={self.wheelhouse}", *fitting)
        run(*download, *requirements, timeout=SLOW_S)

    def build(self, context, *flags, **options):
        # Only Docker's format holds a health check.
        wheels = f"--volume={self.wheelhouse}:{WHEELHOUSE}:ro"
        return self("build", "--format=docker", "--pull-never", wheels, *flags, context, **options)

    def config(self, image):
        return json.loads(self("inspect", "--type=image", image).stdout)["Docker"]["config"]
