"""`replay`: run the engine on a file of events, with no log and no wall clock."""

import functools
import io
import sqlite3
import sys
from collections.abc import Callable, Sequence
from contextlib import closing

import click
import msgspec

from online_submod_daemon.cli.options.limits import limit_options
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import EngineFault, Outcome, Output, Record
from online_submod_daemon.files.formats.documents import event_lines
from online_submod_daemon.process.secrets import (
    LOCAL_DEPLOYMENT,
    deployment_key,
    privacy_key_warning,
    read_privacy_key,
)
from online_submod_daemon.protocol.limits import Limits
from online_submod_daemon.protocol.outputs import Error


@click.command()
@click.argument("file", type=click.File("rb"))
@click.option("--strict", is_flag=True, help="Exit with status 1 if any event was refused.")
@click.option(
    "--deployment",
    default=LOCAL_DEPLOYMENT,
    metavar="NAME",
    help="Draw the privacy noise of the deployment that serve logs under this name.",
)
@limit_options
def replay(file: io.BufferedIOBase, strict: bool, deployment: str, limits: Limits) -> None:
    """Run the engine on FILE, events as JSON Lines or a JSON array, or - for standard input.

    Decisions and errors go to standard output as JSON Lines. Only ts moves a feed's clock.
    Private feeds take their secret from ONLINE_SUBMOD_PRIVACY_KEY.
    """
    privacy_key = read_privacy_key()
    if warning := privacy_key_warning(privacy_key):
        _note(f"WARNING: {warning}")
    new_engine = functools.partial(Engine, limits, deployment_key(privacy_key, deployment))
    events = refused = 0
    warned = False
    with closing(_ScratchLog(new_engine)) as log:
        for batch in event_lines(file, limits.max_event_bytes, _note):
            outcome = log.apply([Record(line) for _, line in batch])
            for output in outcome.outputs:
                sys.stdout.buffer.write(_with_line(output, batch[output.index][0]) + b"\n")
            sys.stdout.buffer.flush()
            if outcome.skewed and not warned:
                warned = True
                _note(
                    f"line {batch[outcome.skewed[0]][0]}: ts is past the year 9999, so it does not "
                    "move the clock; give seconds, not milliseconds"
                )
            events += len(batch)
            refused += len(outcome.dead_letters)
    if refused:
        _note(f"{refused} of {events} events were refused")
        if strict:
            sys.exit(1)


def _with_line(output: Output, line: int) -> bytes:
    if output.kind == "decision":
        return output.value
    error = msgspec.json.decode(output.value, type=Error)
    if output.private:
        # A line number would reveal how much private feedback came before it. So it goes to the
        # operator on standard error, and not into the output.
        _note(f"line {line}: {error.code}")
        return output.value
    error.line = line
    return msgspec.json.encode(error)


def _note(text: str) -> None:
    click.echo(text, err=True)


class _ScratchLog:
    """Keeps the engine's state in a temporary database, to roll back a record that trips a bug."""

    def __init__(self, new_engine: Callable[[], Engine]) -> None:
        self._new_engine = new_engine
        self._engine = new_engine()
        # A database with an empty name is temporary. It reaches the disk only when its cache is
        # full.
        self._state = sqlite3.connect("")
        self._state.executescript(
            "PRAGMA journal_mode = OFF; PRAGMA cache_size = -65536;"
            "CREATE TABLE state (key BLOB PRIMARY KEY, value BLOB NOT NULL)"
        )

    def apply(self, records: Sequence[Record]) -> Outcome:
        """Apply a batch. After a fault, load a new engine from the stored state and try again."""
        fault = None
        try:
            while True:
                try:
                    return self._stored(self._engine.apply(records, fault))
                except EngineFault as raised:
                    fault = EngineFault(raised.suspects)
                self._engine = self._new_engine()
                state = self._state.execute("SELECT key, value FROM state")
                while chunk := state.fetchmany(256):
                    self._engine.load(chunk)
        except sqlite3.Error as error:
            raise click.ClickException(
                f"cannot keep temporary state ({error}); point TMPDIR at a disk with room"
            ) from None

    def close(self) -> None:
        self._state.close()

    def _stored(self, outcome: Outcome) -> Outcome:
        changes = outcome.changes.items()
        with self._state:
            self._state.executemany(
                "DELETE FROM state WHERE key = ?", [(key,) for key, value in changes if not value]
            )
            self._state.executemany(
                "REPLACE INTO state VALUES (?, ?)", [change for change in changes if change[1]]
            )
        return outcome
