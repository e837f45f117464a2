"""The SQLite file: the engine's live state, and the latest dead letters.

Events are not kept. The engine is a deterministic fold, so the state changes of a batch say all
that its events did, and the file stays in proportion to the live state.
"""

import fcntl
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO

import msgspec

from online_submod_daemon.engine.records import Changes
from online_submod_daemon.logs.base import LogError
from online_submod_daemon.protocol.outputs import DeadLetter

FILE_NAME = "log.sqlite"
FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"osub")
MAX_DEAD_LETTERS = 10_000
PROBE_BYTES = 256 << 10
# A restore holds no more than this beside the state that it builds.
CHUNK_RECORDS, CHUNK_BYTES = 8192, 16 << 20

STATE_TABLE = "CREATE TABLE state (key BLOB PRIMARY KEY NOT NULL, value BLOB NOT NULL)"
SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
BEGIN;
{STATE_TABLE};
CREATE TABLE dead_letters (number INTEGER PRIMARY KEY, time REAL NOT NULL, letter TEXT NOT NULL);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
# FULL syncs the write-ahead log at each commit: an answer survives a power cut too.
SETTINGS = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
PRAGMA fullfsync = ON;
PRAGMA journal_size_limit = 8388608;
PRAGMA cache_size = -16384;
"""


class Store:
    """The open database. It locks its folder until `close`, and serves one thread at a time."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        with ExitStack() as opened:
            try:
                # The state may hold private feedback.
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                _lock(opened.enter_context((folder / "lock").open("a+")), folder)
                os.close(os.open(self.path, os.O_CREAT | os.O_RDWR, 0o600))
                self._db = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
                opened.callback(self._db.close)
                if not _has_format(self._db, self.path):
                    self._db.executescript(SCHEMA)
                self._db.executescript(SETTINGS)
            except OSError as error:
                raise LogError(
                    f"cannot write to the state folder {folder}: {error.strerror}"
                ) from None
            except sqlite3.Error as error:
                raise LogError(f"cannot open {self.path}: {error}") from None
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    def state(self) -> Iterator[list[tuple[bytes, bytes]]]:
        """Every state record, in chunks, including what the open transaction has written."""
        chunk: list[tuple[bytes, bytes]] = []
        size = 0
        for pair in self._db.execute("SELECT key, value FROM state"):
            chunk.append(pair)
            size += len(pair[1])
            if len(chunk) == CHUNK_RECORDS or size >= CHUNK_BYTES:
                yield chunk
                chunk, size = [], 0
        if chunk:
            yield chunk

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make the writes in the block durable together. If anything is raised, none is."""
        self._db.execute("BEGIN")
        try:
            yield
            self._db.execute("COMMIT")
        finally:
            if self._db.in_transaction:
                self._db.execute("ROLLBACK")

    def write(self, changes: Changes) -> None:
        write_state(self._db, changes)

    def set_aside(self, letters: Sequence[DeadLetter], time: float) -> None:
        """Keep these dead letters, and drop the oldest past `MAX_DEAD_LETTERS`."""
        if not letters:
            return
        self._db.executemany(
            "INSERT INTO dead_letters (time, letter) VALUES (?, ?)",
            [(time, msgspec.json.encode(letter).decode()) for letter in letters],
        )
        self._db.execute(
            "DELETE FROM dead_letters WHERE number <= (SELECT max(number) FROM dead_letters) - ?",
            (MAX_DEAD_LETTERS,),
        )

    def can_write(self) -> bool:
        """Test whether the disk takes a write of `PROBE_BYTES`. No engine loads the probe's key."""
        key = b"\x00probe"
        try:
            # Emptying the write-ahead log first lets its space be used again.
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            for value in (bytes(PROBE_BYTES), None):
                with self.transaction():
                    self.write({key: value})
        except sqlite3.Error:
            return False
        return True


@contextmanager
def snapshot(folder: Path) -> Iterator[sqlite3.Connection]:
    """Open the log read-only, as of its last commit. A daemon may go on writing meanwhile."""
    path = folder / FILE_NAME
    absent = LogError(f"there is no embedded log in {folder}")
    try:
        if not path.exists():
            raise absent
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as db:
            db.execute("BEGIN")
            if not _has_format(db, path):
                raise absent
            yield db
    except (sqlite3.Error, PermissionError) as error:
        raise LogError(f"cannot read {path}: {error}") from None


def write_state(db: sqlite3.Connection, changes: Changes) -> None:
    """Apply changes to a `STATE_TABLE`."""
    db.executemany(
        "DELETE FROM state WHERE key = ?",
        [(key,) for key, value in changes.items() if value is None],
    )
    db.executemany(
        "INSERT INTO state VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value",
        [pair for pair in changes.items() if pair[1] is not None],
    )


def _has_format(db: sqlite3.Connection, path: Path) -> bool:
    """Return True for our format, and False for a blank database. Otherwise raise `LogError`."""
    application, version, tables = db.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if application == version == tables == 0:
        return False
    if application != APPLICATION_ID:
        raise LogError(f"{path} is some other program's database")
    if version != FORMAT_VERSION:
        raise LogError(
            f"{path} has format version {version}, and this release reads version "
            f"{FORMAT_VERSION}; upgrade online-submod"
        )
    return True


def _lock(file: IO[str], folder: Path) -> None:
    # The kernel drops the lock with its process, so kill -9 leaves nothing to clean up.
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise LogError(
            f"the state folder {folder} is in use by another daemon; "
            "stop that one, or choose another --state-dir"
        ) from None
