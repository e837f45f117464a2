"""Turn a whole table into upserts, and check its rows against each other."""

from collections.abc import Iterator
from itertools import islice

from online_submod_daemon.files.catalogs.columns import ResolvedMapping
from online_submod_daemon.files.catalogs.conventions import Conventions
from online_submod_daemon.files.catalogs.upserts import Event, UpsertReader, add_vectors, as_json
from online_submod_daemon.files.table import BadRow, FileError, FileTable, Remarks, Row, read_rows
from online_submod_daemon.protocol.values import FLOAT32

_EMBED_ROWS = 1024


class CatalogReader:
    """Iterating yields (line, upsert as JSON). `remarks` is complete once iteration has ended."""

    def __init__(
        self,
        table: FileTable,
        mapping: ResolvedMapping,
        conventions: Conventions,
        feed: str | None,
        skipped: list[str] | None,
    ) -> None:
        self.remarks = Remarks()
        self._table = table
        self._skipped = skipped
        self._upserts = UpsertReader(mapping, conventions, feed, self.remarks)
        self._id_source = "id" if "id" in mapping.fields else "text, and so the id,"
        self._dimensions: dict[str | None, tuple[int, str]] = {}
        self._seen: set[tuple[str | None, str]] = set()

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        upserts = read_rows(self._table, self._upsert, self._skipped)
        while batch := list(islice(upserts, _EMBED_ROWS)):
            add_vectors([(event, text) for _, event, text, _ in batch])
            for number, event, text, encoded in batch:
                yield number, as_json(event, "") if text else encoded
        if not self._seen:
            raise FileError("the file has no items")

    def _upsert(self, row: Row) -> tuple[int, Event, str, bytes]:
        """Return the row's number, its upsert, the text to embed, and the upsert as JSON.

        An upsert is encoded here even if it still lacks its vector, so that a row that cannot be
        encoded counts as a bad row.
        """
        location = f"{self._table.unit} {row.number}"
        event, text = self._upserts.read(row, location)
        encoded, feed = as_json(event, location), event.get("feed")
        if vector := event.get("vector"):
            length = len(vector) // FLOAT32.itemsize
            expected, first = self._dimensions.setdefault(feed, (length, location))
            if length != expected:
                raise BadRow(
                    f"{location}: the vector has {length} numbers, but {expected} at {first}"
                )
        if (feed, event["id"]) in self._seen:
            what = f"The {self._id_source} repeats, and the later row updates the earlier"
            self.remarks.add(what, location)
        self._seen.add((feed, event["id"]))
        return row.number, event, text, encoded
