"""Dotted paths as columns: `source.name` is the `name` of the object in the column `source`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from online_submod_daemon.files.cells.labels import as_structure
from online_submod_daemon.files.table import FileTable, Row, column_key


def with_paths(table: FileTable, names: Iterable[str]) -> FileTable:
    """Add a column for each of `names` that is a path to a value in some row."""
    keys = set(map(column_key, table.columns))
    paths = [
        name
        for name in dict.fromkeys(names)
        if "." in name
        and column_key(name) not in keys
        and any(at_path(row.cells, name) is not None for row in table.rows())
    ]

    def rows() -> Iterator[Row]:
        for row in table.rows():
            yield row._replace(cells=row.cells | {name: at_path(row.cells, name) for name in paths})

    return replace(table, columns=[*table.columns, *paths], rows=rows) if paths else table


def at_path(value: Any, path: str) -> Any:
    """Return the value at a dotted path, or None if there is none.

    In a list, a number is an index, and a name collects that member of every element.
    """
    step, _, rest = path.partition(".")
    try:
        value = as_structure(value)
    except ValueError:
        return None
    if isinstance(value, list) and not step.isdecimal():
        return [found for each in value if (found := at_path(each, path)) is not None] or None
    if isinstance(value, list):
        value = value[int(step)] if int(step) < len(value) else None
    elif not isinstance(value, dict):
        return None
    elif step in value:
        value = value[step]
    else:
        value = next((v for k, v in value.items() if column_key(str(k)) == column_key(step)), None)
    return at_path(value, rest) if rest else value
