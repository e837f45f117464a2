"""Importing into an embedded log: one SQLite transaction, under the folder's lock."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from online_submod_daemon.engine.shards.placement import Spread
from online_submod_daemon.logs.embedded.store import Store
from online_submod_daemon.transfer import TransferError
from online_submod_daemon.transfer.rehearsal import Arrival, Import
from online_submod_daemon.transfer.residents import Residents


def import_embedded(source: Import, arrivals: Sequence[Arrival], folder: Path) -> Residents:
    """Import the feeds, and return all that the log now holds."""
    residents = Residents()
    for each in arrivals:
        each.check_room(Spread.of(each.name, 1, 1))
    with closing(Store(folder)) as store:
        try:
            for chunk in store.state():
                residents.load(chunk)
            residents.admit(arrivals, str(folder))
            with source.reading("Importing records") as frames, store.transaction():
                for pairs in frames:
                    store.write(dict(pairs))
        except sqlite3.Error as error:
            raise TransferError(f"cannot import into {store.path}: {error}") from None
    return residents
