"""A feed with a million histories moves from one shard to four, and then to two.

Each move is `export` and `import --shards`, and then two daemons serve the feed. Every history
record must be unchanged, on the partition where a producer puts its user, and on no other.
"""

import argparse
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec

from benchmarks.kafka.rig import broker, new_cluster
from benchmarks.personal.scale import histories, taught
from benchmarks.support.timing import print_table
from online_submod.personal import user_key
from online_submod_daemon.logs.embedded.store import Store
from tests.support.commands import run
from tests.support.daemon import Daemon, wait_until
from tests.support.kafka import Cluster
from tests.support.partitions import partition_of
from tests.support.transfer import read_file

ASKED = 500
_PAGES = b"default\0uh"


def timed(*arguments: object) -> str:
    began = time.perf_counter()
    run(sys.executable, "-m", "online_submod_daemon", *arguments, timeout=3600)
    return f"{time.perf_counter() - began:.0f} s"


def check_answers(cluster: Cluster, folder: Path, pages: list[tuple[bytes, bytes]]) -> str:
    """Ask two daemons for some of the histories. Returns how long they took to start."""
    began, users = time.perf_counter(), range(0, len(pages), len(pages) // ASKED)
    with ExitStack() as stack:
        daemons = [Daemon(folder / name, *cluster.flags) for name in "ab"]
        for daemon in daemons:
            stack.push(daemon.start(wait=False))
            daemon.wait_listening()

        def are_ready() -> bool:
            time.sleep(1)
            counts = [daemon.metric("personal_users") or 0 for daemon in daemons]
            return all(counts) and sum(counts) == len(pages)

        wait_until(are_ready, "the histories to be restored", timeout=1800)
        seconds = time.perf_counter() - began
        daemons[0].wait_ready()
        answers = daemons[0].post([{"type": "get", "user": user} for user in users])
        for user, answer in zip(users, answers, strict=True):
            [run_of_likes] = msgspec.msgpack.decode(pages[user][1])[1]
            assert [entry["id"] for entry in answer["entries"]] == run_of_likes[-1]
        assert [daemon.stop() for daemon in daemons] == [0, 0]
    return f"{seconds:.0f} s"


def check_places(cluster: Cluster, users: int, shards: int) -> str:
    found = [
        (key[len(_PAGES) :][:16], partition)
        for partition, state in cluster.states().items()
        for key in state
        if key.startswith(_PAGES)
    ]
    wanted = {user_key(user): partition_of(user, shards) for user in range(users)}
    assert len(found) == users and dict(found) == wanted
    return " + ".join(f"{[*wanted.values()].count(n):,}" for n in range(shards))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, default=1_000_000)
    users = parser.parse_args().users
    pages, rows = [page for chunk in histories(users) for page in chunk], []
    with tempfile.TemporaryDirectory() as name, broker() as bootstrap:
        folder = Path(name)
        with closing(Store(folder / "one")) as store, store.transaction():
            store.write(dict(taught()) | dict(sorted(pages)))
        timed("export", file := folder / "feed.export", "--state-dir", folder / "one")
        for shards in (4, 2):
            cluster = new_cluster(bootstrap)
            importing = timed("import", file, *cluster.flags, "--shards", shards)
            starting = check_answers(cluster, folder, pages)
            places = check_places(cluster, users, shards)
            exporting = timed("export", file, *cluster.flags)
            assert {k: v for k, v in read_file(file).items() if k.startswith(_PAGES)} == dict(pages)
            rows.append([shards, places, importing, starting, exporting])
    print_table(["Shards", "Histories, all whole", "Import", "Daemons start", "Export"], rows)


if __name__ == "__main__":
    main()
