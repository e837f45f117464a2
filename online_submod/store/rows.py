"""Maps what a caller passes (a column of values, a mask or some ids) to rows of the table.

This file uses pandas' terms: an *index* holds a *label* for each entry, and a *position* is an
entry's number, counted from 0. Input that could be read in two ways is refused, not guessed at.
"""

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from online_submod.errors import InputError
from online_submod.inputs import checks, frames
from online_submod.inputs.vectors import as_numbers
from online_submod.kernels.arrays import Floats, Ints
from online_submod.store.table import Table

UNNAMED_GROUP = "group"


class Rows:
    """Interprets a caller's arguments against the rows of one table.

    `index` is the pandas index that came with the vectors or the ids. `named` says that the items
    have ids of their own. Otherwise an item's id is its position.
    """

    def __init__(self, items: Table, index: Any = None, named: bool = True) -> None:
        self._items, self._index, self._named = items, index, named

    def numbers(self, name: str, values: Any, low: float | None = None) -> Floats:
        """Return one finite number for each row."""
        column = as_numbers(self.aligned(name, values), name, 1, np.float64)
        check_length(name, len(column), self._items.rows)
        finite = np.isfinite(column)
        if np.count_nonzero(finite) < len(column):
            raise InputError("out_of_range", f"{name}[{np.argmin(finite)}] is NaN or infinite")
        if low is not None and (column < low).any():
            raise InputError("out_of_range", f"{name}[{np.argmax(column < low)}] is below {low:g}")
        return column

    def labels(self, groups: Any) -> dict[str, list[Hashable]]:
        """Return, for each group key, a column with a label, a list of labels or None per row."""
        keyed = isinstance(groups, Mapping) or frames.is_pandas(groups, "DataFrame")
        columns = {}
        for key, given in (groups if keyed else {UNNAMED_GROUP: groups}).items():
            given = self.aligned("groups", given)
            labels = given.tolist() if hasattr(given, "tolist") else frames.listed("groups", given)
            check_length("groups", len(labels), self._items.rows)
            try:
                missing = set(filter(frames.is_missing, set(labels)))
            except TypeError:  # Some cells are lists, which cannot be hashed.
                labels, missing = [checks.group_labels({"": x}).get("") for x in labels], set()
            columns[key] = [None if x in missing else x for x in labels] if missing else labels
        return columns

    def keyed_numbers(self, numbers: Any) -> dict[str, Floats]:
        """Return, for each key, a column with a number or NaN per row."""
        if not (isinstance(numbers, Mapping) or frames.is_pandas(numbers, "DataFrame")):
            raise InputError("invalid_value", "numbers must map each key to a column")
        return {
            str(key): self._column_with_gaps(f"numbers[{key!r:.60}]", given, checks.number, np.nan)
            for key, given in numbers.items()
        }

    def times(self, times: Any) -> Floats:
        """Return Unix seconds for each row. A missing time is minus infinity, the oldest."""
        return self._column_with_gaps("published_at", times, checks.moment, -np.inf)

    def _column_with_gaps(
        self, name: str, given: Any, read: Callable[[str, Any], float], gap: float
    ) -> Floats:
        given = self.aligned(name, given)
        if type(given) is np.ndarray and given.dtype.kind in "fiu" and given.ndim == 1:
            column = np.where(np.isnan(given), gap, given)
            if np.isinf(given).any():
                raise InputError("out_of_range", f"{name} holds an infinite number")
        else:
            cells = frames.listed(name, given)
            column = np.array([gap if frames.is_missing(x) else read(name, x) for x in cells])
        check_length(name, len(column), self._items.rows)
        return column.astype(np.float64)

    def topics(self, topics: Any) -> list[dict[str, float]]:
        """Return each row's topics. A DataFrame has one column of weights for each topic."""
        if isinstance(topics, Mapping):
            raise InputError("invalid_value", "topics must have one entry per row, not be a dict")
        topics = self.aligned("topics", topics)
        check_length("topics", len(topics), self._items.rows)
        if frames.is_pandas(topics, "DataFrame"):
            topics = [
                {name: x for name, x in row.items() if not frames.is_missing(x) and x != 0}
                for row in topics.to_dict("records")
            ]
        return [checks.topic_weights(weights, 1) for weights in topics]

    def chosen(self, name: str, given: Any) -> tuple[Ints, list[Any] | None]:
        """Return the live rows that a mask or ids select, and their scores if any were given."""
        if type(given) is not list and isinstance(given, Mapping):
            return self._scored(name, given, by_label=False)
        entries = frames.listed(name, given)
        if frames.is_mask(entries):
            return self._masked(name, given, entries), None
        if frames.is_pandas(given, "Series") and self._holds_scores(name, given):
            return self._scored(name, frames.as_mapping(name, given), by_label=True)
        try:
            ids = self._ids(name, entries, by_label=frames.is_pandas(given, "Index"))
            return self._items.rows_of(ids), None
        except TypeError:  # An entry cannot be hashed: drop it if it is missing, or else refuse it.
            present = [entry for entry in entries if not frames.is_missing(entry)]
            checks.hashable(f"each id in {name}", present)
            return self.chosen(name, present)

    def first(self, name: str, id: Any) -> int | None:
        """Return the row of one id (the first, if a label repeats), or None if it is not live."""
        if type(id) is str and self._index is None:
            return self._items.row_of.get(id)
        return next(iter(self.chosen(name, [id])[0].tolist()), None)

    def aligned(self, name: str, values: Any) -> Any:
        """Put a Series or DataFrame in row order. Any other input is taken to be in row order.

        Its index is matched with the ids if it holds them, and otherwise with the vectors' index.
        """
        index, own = frames.index_of(values), self._index
        if index is None or not len(self._items) or (own is not None and index.equals(own)):
            return values
        if self._named and (by_id := self._by_id(name, values)) is not None:
            return by_id
        if own is None:
            return values
        if index.is_unique and (positions := index.get_indexer(own)).min() >= 0:
            return values.iloc[positions]
        if frames.is_default(index) or frames.is_default(own):
            return values
        raise _unmatched(name, "does not hold each label of the rows' index once")

    def _by_id(self, name: str, values: Any) -> Any:
        """Return `values` in row order, or None if its index does not hold ids."""
        items, index = self._items, values.index
        labels = index.tolist()
        if labels == items.ids:
            return values
        if frames.is_default(index):
            return None
        position_of = {label: position for position, label in enumerate(labels)}
        absent = [id for id in items.row_of if id not in position_of]
        if absent:
            unrelated = frames.is_row_numbers(index) or len(absent) == len(items)
            if unrelated and (len(labels) == items.rows or self._index is not None):
                return None
            raise _unmatched(name, f"lacks the id {absent[0]!r:.60}")
        if len(position_of) < len(labels):
            raise _unmatched(name, "holds a label twice")
        if frames.is_row_numbers(index) and frames.is_default(index.sort_values()):
            if self._index is not None:
                return None
            raise _unmatched(name, "may hold ids or shuffled row numbers; name it if it holds ids")
        # Free rows have no id, so they borrow the value of the first live one.
        positions = np.full(items.rows, position_of[next(iter(items.row_of))])
        positions[list(items.row_of.values())] = [position_of[id] for id in items.row_of]
        return values.iloc[positions]

    def _masked(self, name: str, given: Any, entries: list[Any]) -> Ints:
        """Return the live rows that a mask selects. A missing entry is false, as in pandas."""
        if isinstance(given, set | frozenset):
            raise InputError("invalid_value", f"{name} is a set of booleans; a mask needs an order")
        if (aligned := self.aligned(name, given)) is not given:
            entries = aligned.tolist()
        rows = self._items.rows
        check_length(f"the mask {name}", len(entries), rows)
        mask = np.array([entry is True or entry is np.True_ for entry in entries])
        return np.flatnonzero(mask & self._items.live[:rows])

    def _scored(
        self, name: str, scores: Mapping[Any, Any], by_label: bool
    ) -> tuple[Ints, list[Any]]:
        if self._index is not None and self._positions:
            scores = {id: s for key, s in scores.items() for id in self._ids(name, [key], by_label)}
        if name == "candidates" and not checks.are_floats_within(scores.values(), -np.inf, np.inf):
            scores = {id: checks.number(f"the score of {id!r:.60}", s) for id, s in scores.items()}
        rows = self._items.find(scores)
        return rows[rows >= 0], list(compress(scores.values(), (rows >= 0).tolist()))

    @cached_property
    def _positions(self) -> dict[Hashable, list[int]]:
        """The positions of each label. Empty unless ids are positions and labels are not."""
        positions: dict[Hashable, list[int]] = {}
        if not (self._named or self._index is None or frames.is_default(self._index)):
            for position, label in enumerate(self._index):
                positions.setdefault(label, []).append(position)
        return positions

    def _ids(self, name: str, entries: list[Any], by_label: bool) -> list[Any]:
        """Translate labels to positions. A number is already a position, unless `by_label`."""
        if self._index is None or not (positions := self._positions):
            return entries
        ids: list[Any] = []
        for entry in entries:
            if by_label or not isinstance(entry, int | float | np.number):
                ids += positions.get(entry, [])
            elif entry in positions and entry not in self._items.row_of:
                raise InputError(
                    "invalid_value",
                    f"{name} holds {entry}, a label of the vectors' index, but integers are "
                    "positions; pass a mask or a pandas Index",
                )
            else:
                ids.append(entry)
        return ids

    def _holds_scores(self, name: str, series: Any) -> bool:
        """Whether a Series maps ids to scores, rather than listing ids as its values."""
        values, labels = series.dropna().infer_objects(), series.index.tolist()
        numbers, row_of = values.tolist(), self._items.row_of
        known = self._positions or row_of
        if values.dtype.kind not in "fiu" or not numbers or numbers == labels:
            return False
        if not any(label in known for label in labels):
            return False
        is_counts = series.name == "count"  # As `value_counts` names them.
        if is_counts or not all(float(number).is_integer() for number in numbers):
            return True
        are_ids = [number in row_of or number in known for number in numbers]
        is_column = frames.is_row_numbers(series.index) and (
            series.name is not None or frames.is_default(series.index)
        )
        # Floats without gaps are scores, unless they might be a named column of ids. With gaps they
        # are treated as integers, which pandas stores as floats in that case.
        if values.dtype.kind == "f" and len(numbers) == len(labels):
            if not (is_column and series.name is not None and all(are_ids)):
                return True
        elif not is_column:
            if not any(are_ids):
                return True
        elif all(are_ids) or (any(are_ids) and labels != list(known)):
            return False
        raise InputError(
            "invalid_value",
            f"{name} is a Series whose index and values could both be ids; "
            "pass .tolist() for the values, or .to_dict() for the index",
        )


def _unmatched(name: str, cause: str) -> InputError:
    return InputError(
        "invalid_value", f"the index of {name} {cause}. To go by position, pass .to_numpy()"
    )


def check_length(name: str, length: int, rows: int) -> None:
    if length != rows:
        raise InputError("invalid_value", f"{name} has {length} entries for {rows} rows")
