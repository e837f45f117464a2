"""How much memory this process may use, and how much of that its state may take."""

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# The interpreter, the kernels and the requests that wait, before there is any state.
_RESIDENT_BYTES = 512 << 20
# Libraries and threads also map much that they never touch, and `ulimit -v` counts it.
_MAPPED_BYTES = 1024 << 20
_LEAST_STATE_BYTES = 32 << 20


def default_state_bytes(root: Path = Path("/")) -> int:
    """Half of what the tightest limit leaves. Growing tables and work need the other half."""
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    left = [limit - _RESIDENT_BYTES for limit in (machine, *_container_limits(root))]
    for kind, reserved in (
        (resource.RLIMIT_DATA, _RESIDENT_BYTES),
        (resource.RLIMIT_AS, _MAPPED_BYTES),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left.append(limit - reserved)
    return max(min(left) // 2, _LEAST_STATE_BYTES)


def _container_limits(root: Path) -> Iterator[int]:
    """The limits of this process's control group and of those above it, in cgroup v1 and v2."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, path = membership.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        file = "memory.limit_in_bytes" if controllers else "memory.max"
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            # A container sees its own group as the top, and a group without a limit says "max".
            with suppress(OSError, ValueError):
                yield int((root / "sys/fs/cgroup" / controllers / folder / file).read_text())
