"""Writes an export from a SQLite table: the embedded log's, or a temporary copy from Kafka."""

import asyncio
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import IO

from online_submod_daemon.logs.embedded.store import STATE_TABLE, snapshot
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.protocol.values import quote
from online_submod_daemon.transfer import TransferError
from online_submod_daemon.transfer.file import Pair, replacing, write_export
from online_submod_daemon.transfer.from_kafka import copy_state
from online_submod_daemon.transfer.progress import stage
from online_submod_daemon.transfer.tally import FeedTotals, feed_of, key_range

_RANGE = "FROM state WHERE key >= ? AND key < ?"
_PROGRESS_RECORDS = 256


def export_embedded(folder: Path, feed: str | None, path: Path) -> list[FeedTotals]:
    """Export one feed, or all, and return a summary of each."""
    with snapshot(folder) as db, replacing(path) as file:
        return _write(db, feed, file, str(folder))


def export_kafka(
    settings: KafkaSettings, feed: str | None, path: Path
) -> tuple[list[FeedTotals], int]:
    """Export one feed, or all. Return a summary of each, and the count of unapplied events."""
    # With no name, SQLite keeps the table in a file that no other user can open, and no crash
    # can leave behind. Values that were overwritten or deleted thus never reach the export.
    with replacing(path) as file, closing(sqlite3.connect("")) as db:
        try:
            db.executescript(f"PRAGMA journal_mode = OFF; PRAGMA cache_size = -16384;{STATE_TABLE}")
            unapplied = asyncio.run(copy_state(settings, feed, db))
            return _write(db, feed, file, settings.topic("state")), unapplied
        except sqlite3.Error as error:
            raise TransferError(
                f"cannot keep a temporary copy ({error}); point TMPDIR at a disk with room"
            ) from None


def _write(
    db: sqlite3.Connection, feed: str | None, file: IO[bytes], source: str
) -> list[FeedTotals]:
    [(records,)] = db.execute(f"SELECT count(*) {_RANGE}", key_range(feed))
    if not records:  # An empty file must not replace a good backup.
        raise TransferError(f"{source} holds no feed{'' if feed is None else ' ' + quote(feed)}")
    tallies: list[FeedTotals] = []

    def tallied() -> Iterator[Pair]:
        rows = db.execute(f"SELECT key, value {_RANGE} ORDER BY key", key_range(feed))
        for number, (key, value) in enumerate(rows):
            if not tallies or tallies[-1].name != feed_of(key):
                tallies.append(FeedTotals(feed_of(key)))
            tallies[-1].add(key, value)
            if number % _PROGRESS_RECORDS == 0:
                reach(number)
            yield key, value

    with stage("Writing records", records) as reach:
        write_export(file, records, tallied())
    return tallies
