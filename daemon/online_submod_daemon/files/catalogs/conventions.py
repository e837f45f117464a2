"""Resolve an ambiguous cell, such as 1,234 or 01/02/2030, from the other cells of its file."""

import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import cached_property
from itertools import islice

from online_submod_daemon.files.catalogs.columns import ResolvedMapping
from online_submod_daemon.files.cells.dates import date_readings
from online_submod_daemon.files.cells.labels import SEPARATORS, is_bracketed
from online_submod_daemon.files.cells.numbers import number_readings
from online_submod_daemon.files.table import Ambiguous, FileTable

_ENOUGH_EVIDENCE = 1000


class Conventions:
    """A file's decimal mark, date order and label separators.

    Inferring one takes another pass over the file, so that is done only when a cell needs it.
    `decimal` and `date_order` come from flags, and override what the file shows.
    """

    def __init__(
        self,
        table: FileTable,
        mapping: ResolvedMapping,
        decimal: str | None,
        date_order: str | None,
    ) -> None:
        self._table = table
        self._mapping = mapping
        self._decimal = decimal
        self._date_order = date_order
        self._separators: dict[str, str | None] = {}

    def choose_mark(self, readings: dict[str, float]) -> str:
        """Choose the decimal mark for a number that is valid with either, or raise `Ambiguous`."""
        if self._decimal:
            return self._decimal
        if len(self._marks) == 1:
            return next(iter(self._marks))
        # With no evidence, 1.234 is read with a decimal point. The exception is a file that is
        # delimited by semicolons, which suggests a locale with a decimal comma.
        plain = abs(readings["."]) < abs(readings[","])
        if plain and not self._marks and self._table.delimiter != ";":
            return "."
        raise Ambiguous(
            f"could be {readings['.']:g} or {readings[',']:g}; say --decimal . or --decimal ,"
        )

    def choose_order(self, readings: dict[str, float]) -> str:
        """Choose the order for a date whose day could be its month, or raise `Ambiguous`."""
        if self._date_order:
            return self._date_order
        if len(self._orders) == 1:
            return next(iter(self._orders))
        days = (f"{datetime.fromtimestamp(when, UTC):%d %B}" for when in readings.values())
        raise Ambiguous(f"could be {' or '.join(days)}; say --date-order dmy or --date-order mdy")

    def separator(self, column: str) -> str | None:
        """The first of | ; and , that occurs anywhere in the column.

        A column has only one separator, so that "Food, drink" can be one label beside "a|b".
        """
        if column not in self._separators:
            texts = (text for text in self._cells([column]) if not is_bracketed(text.strip()))
            seen = {mark for text in texts for mark in SEPARATORS if mark in text}
            self._separators[column] = min(seen, key=SEPARATORS.index, default=None)
        return self._separators[column]

    @cached_property
    def ids_gained_a_point(self) -> bool:
        """Whether every id is like 12.0, as a data frame writes integers that became floats."""
        return all(re.fullmatch(r"\d+\.0", text.strip()) for text in self._texts("id"))

    @cached_property
    def _marks(self) -> set[str]:
        return _evidence(self._texts("score", "cost", "vector", "numbers"), number_readings)

    @cached_property
    def _orders(self) -> set[str]:
        return _evidence(self._texts("expires_at", "published_at"), date_readings)

    def _texts(self, *fields: str) -> Iterator[str]:
        names = [self._mapping.fields[name] for name in fields if name in self._mapping.fields]
        if "vector" in fields:
            names += self._mapping.components
        if "numbers" in fields:
            names += self._mapping.numbers.values()
        return self._cells(names)

    def _cells(self, names: list[str]) -> Iterator[str]:
        cells = (row.cells.get(name) for row in self._table.rows() for name in names)
        return (cell for cell in cells if isinstance(cell, str))


def _evidence(texts: Iterator[str], read: Callable[[str], dict[str, float]]) -> set[str]:
    """Collect the conventions of those texts that have only one reading."""
    shown = (next(iter(readings)) for readings in map(read, texts) if len(readings) == 1)
    return set(islice(shown, _ENOUGH_EVIDENCE))
