"""Turn a click stream into feedback. No cell of it reaches a log or a dead letter."""

from collections.abc import Iterator

from online_submod import InputError
from online_submod_daemon.files.catalogs.columns import find_column
from online_submod_daemon.files.catalogs.upserts import Event
from online_submod_daemon.files.interactions.actions import UnknownAction, personal_settings
from online_submod_daemon.files.interactions.reading import InteractionReader, LogColumns
from online_submod_daemon.files.interactions.visits import visit_events, visits_of
from online_submod_daemon.files.source import Reading
from online_submod_daemon.files.table import FileError, Row
from online_submod_daemon.follow.changes import Change, ReadFramed
from online_submod_daemon.follow.mongodb import bare_id
from online_submod_daemon.follow.times import days_as_date
from online_submod_daemon.follow.translation import TranslatedBatch, Translator, no_rows, with_paths


class ClickTranslator(Translator):
    """Makes each record one visit, since grouping a user's records would mean delaying some."""

    def __init__(
        self, topic: str, reading: Reading, read_framed: ReadFramed | None, columns: LogColumns
    ) -> None:
        super().__init__(topic, reading, read_framed)
        self._columns, self._names = columns, list(columns.by_flag.values())
        self._reader = InteractionReader(
            no_rows(self._names), columns.by_flag, columns.actions, reading
        )
        # With a `ts` of 0, this event does not move the feed's clock past the clicks.
        if columns.actions:
            self.settings = personal_settings(columns.actions.strengths)
            self.settings |= {"feed": self.feed, "ts": 0}

    def events(
        self, change: Change, where: str, batch: TranslatedBatch
    ) -> Iterator[tuple[Event, str]]:
        # An update counts only if it has a rating or an action, which replaces the earlier one.
        if change.op not in ("", "r", "c") and not (change.op == "u" and self._columns.actions):
            batch.remarks.add("Left out: a change to an earlier row is no feedback", where)
            batch.counts["left_out"] += 1
            return
        cells = with_paths(change.row, self._names)
        try:
            found = {name: find_column(no_rows(cells), name) for name in self._names}
            row = Row(0, {name: bare_id(cells[column]) for name, column in found.items() if column})
            if (name := self._columns.time) and name in row.cells:
                row.cells[name] = days_as_date(row.cells[name], name, change)
            read = self._reader.read(row, where, batch.remarks)
        except FileError as error:  # Its message quotes the cell.
            named = (name for name in self._names if f"column {name!r}" in str(error))
            fault = "is missing or cannot be read"
            if isinstance(error.__cause__, UnknownAction):
                fault = "holds an action that --strength does not name"
            raise InputError("invalid_value", f"the column {next(named, '?')!r} {fault}") from None
        if read is None:
            for name in (name for name, column in found.items() if column is None):
                batch.remarks.add(f"In some record, no column is called {name!r}", where)
            batch.counts["left_out"] += 1
            return
        [visit] = visits_of([read[0]], 0)
        for event in visit_events(visit, None):
            yield event | {"feed": self.feed}, ""
