"""Read NumPy's .npy and Parquet."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from online_submod_daemon.files.table import FileError, FileTable, Row, column_key

_BATCH_ROWS = 4096


def read_npy(path: Path) -> FileTable:
    """Read a matrix that has one vector in each row. An item's id is its row's index, from 0."""
    matrix = _matrix(path)

    def rows() -> Iterator[Row]:
        return (Row(index, {"id": index, "vector": row}) for index, row in enumerate(matrix))

    return FileTable(["id", "vector"], rows, unit="row")


def with_vectors(table: FileTable, path: Path) -> FileTable:
    """Add a `vector` column to `table`, from the rows of a .npy file in the same order."""
    matrix = _matrix(path)

    def rows() -> Iterator[Row]:
        for row, vector in zip_longest(table.rows(), matrix):
            if row is None or vector is None:
                items = sum(1 for _ in table.rows())
                raise FileError(
                    f"there are {items} items, but {len(matrix)} vectors in {path.name}"
                )
            yield row._replace(cells=row.cells | {"vector": vector})

    others = [name for name in table.columns if column_key(name) != "vector"]
    return replace(table, columns=[*others, "vector"], rows=rows)


def _matrix(path: Path) -> Any:
    try:
        matrix = np.lib.format.open_memmap(path, mode="r")
    except ValueError as error:
        raise FileError(f"{path.name} is not a complete .npy file of numbers: {error}") from None
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiub":
        raise FileError(
            f"{path.name} holds {matrix.dtype} in shape {matrix.shape}; "
            "it must hold real numbers, with one row for each item"
        )
    return np.asarray(matrix)


def read_parquet(path: Path) -> FileTable:
    """Read a Parquet file in batches. Its rows are numbered from 0, as in a data frame."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise FileError("Parquet needs an extra: pip install 'online-submod[parquet]'") from None

    def batches() -> Iterator[Any]:
        """Yield the column names, and then the rows of each batch."""
        try:
            with pyarrow.parquet.ParquetFile(path) as file:
                yield file.schema_arrow.names
                for batch in file.iter_batches(_BATCH_ROWS):
                    yield zip(*map(_python_values, batch.columns), strict=True)
        except (pyarrow.ArrowException, OSError, ValueError) as error:
            raise FileError(f"the file is not readable Parquet: {error}") from None

    def rows() -> Iterator[Row]:
        source = batches()
        names = next(source)
        for index, values in enumerate(values for batch in source for values in batch):
            yield Row(index, dict(zip(names, values, strict=True)))

    return FileTable(next(batches()), rows, unit="row")


def _python_values(column: Any) -> Any:
    from pyarrow import timestamp, types

    kind = column.type
    if types.is_floating(getattr(kind, "value_type", kind)) and kind.num_fields:
        return column.to_numpy(zero_copy_only=False)  # Vectors stay arrays, which is much faster.
    if types.is_map(kind):
        return [None if pairs is None else dict(pairs) for pairs in column.to_pylist()]
    if types.is_timestamp(kind):  # Python's datetime has no nanoseconds.
        column = column.cast(timestamp("us", kind.tz), safe=False)
    return column.to_pylist()
