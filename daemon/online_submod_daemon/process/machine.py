"""How much memory this process may use, and how much of that its state may take."""

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# The memory that the interpreter, the kernels and pending requests need, apart from any state.
_RESIDENT_BYTES = 512 << 20
# The same for `ulimit -v`, which also counts memory that libraries and threads map and never use.
_MAPPED_BYTES = 1024 << 20
_MIN_STATE_BYTES = 32 << 20


def default_state_bytes(root: Path = Path("/")) -> int:
    """The default of --max-memory-bytes: half of what the tightest memory limit leaves free.

    The other half is for working memory, and for the copy that a table makes as it grows.
    """
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    left = [limit - _RESIDENT_BYTES for limit in (machine, *_container_limits(root))]
    for kind, reserved in (
        (resource.RLIMIT_DATA, _RESIDENT_BYTES),
        (resource.RLIMIT_AS, _MAPPED_BYTES),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left.append(limit - reserved)
    return max(min(left) // 2, _MIN_STATE_BYTES)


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
            # A missing file is normal, because a container sees its own group as the root. A group
            # without a limit has the value "max".
            with suppress(OSError, ValueError):
                yield int((root / "sys/fs/cgroup" / controllers / folder / file).read_text())
