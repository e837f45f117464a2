"""The options of a select, and what they mean for a table of items."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from online_submod import checks
from online_submod.arrays import Floats, Ints, Mask
from online_submod.catalog.items import Id, Items
from online_submod.constraints import Budget, Constraint, GroupCap
from online_submod.errors import InputError
from online_submod.greedy import Chooser
from online_submod.session import Session
from online_submod.vectors import as_numbers

UNNAMED_GROUP = "group"


class Options(TypedDict, total=False):
    """The keywords of `select` and `Catalog.select`. None means the default."""

    query: ArrayLike | None
    """Adds its cosine with each item to that item's relevance."""
    scores: ArrayLike | None
    """One per row, in place of the stored scores. So are `costs` and `groups`."""
    diversity: float | None
    """From 0, plain top-k, to 1, where relevance only breaks ties. Default 0.5."""
    objective: str | None
    topics: Mapping[str, float] | Iterable[str] | None
    """The weight of each topic, for `coverage`."""
    candidates: Mapping[Id, float] | Iterable[Id] | None
    """The only ids that may be picked, with or without scores in place of the stored ones."""
    exclude: Iterable[Id] | None
    filter: Mapping[str, Any] | None
    """For each group key, the labels that an item must have one of."""
    groups: Mapping[str, ArrayLike] | ArrayLike | None
    max_per_group: Mapping[str, int] | int | None
    costs: ArrayLike | None
    budget: float | None
    constraints: Sequence[Constraint] | None
    session: Session | None
    chooser: Chooser | None
    index: str | None
    """The search to use for this call."""
    explain: bool


class _Labels(Protocol):
    def labels(self, key: str, rows: Ints) -> Ints: ...
    def codes(self, labels: Iterable[Hashable]) -> list[int]: ...


class Request:
    """Checked options, as rows, scores and constraints."""

    def __init__(self, items: Items, options: Options) -> None:
        for name in options.keys() - Options.__optional_keys__:
            raise TypeError(f"select() got an unexpected keyword argument {name!r}")
        self._items, self._options = items, options
        self.own_scores = options.get("scores") is not None
        self.scores = self._column("scores", items.scores)
        self.candidates = self._candidates()
        given = options.get("groups")
        self._given_groups = None if given is None else _GivenGroups(given, items.rows)

    def eligible(self, needs_vectors: bool, picked: Iterable[Id]) -> Mask:
        items, options = self._items, self._options
        eligible = (items.has_vector if needs_vectors else items.live)[: items.rows].copy()
        if self.candidates is not None:
            chosen = np.zeros(items.rows, np.bool_)
            chosen[self.candidates] = True
            eligible &= chosen
        exclude = options.get("exclude")
        if barred := [*picked, *(() if exclude is None else checks.several(exclude))]:
            eligible[items.rows_of(barred)] = False
        for key, labels in (options.get("filter") or {}).items():
            rows, groups = np.flatnonzero(eligible), self._groups(key)
            eligible[rows] = np.isin(groups.labels(key, rows), groups.codes(checks.several(labels)))
        return eligible

    def constraints(self) -> list[Constraint]:
        constraints: list[Constraint] = [
            GroupCap(partial(self._groups(key).labels, key), checks.count("max_per_group", cap))
            for key, cap in self._caps().items()
        ]
        costs = self._column("costs", self._items.costs, low=0)
        if (budget := self._options.get("budget")) is not None:
            constraints.append(Budget(costs, checks.number("budget", budget, 0)))
        return [*constraints, *(self._options.get("constraints") or ())]

    def _caps(self) -> Mapping[str, int]:
        caps = self._options.get("max_per_group")
        if caps is None or isinstance(caps, Mapping):
            return caps or {}
        keys = self._given_groups.keys if self._given_groups else self._items.groups.keys
        if not keys and len(self._items):
            raise InputError("invalid_value", "max_per_group needs groups, and no item has any")
        return dict.fromkeys(keys, caps)

    def _groups(self, key: str) -> _Labels:
        given = self._given_groups
        return given if given and key in given.keys else self._items.groups

    def _column(self, name: str, stored: Floats, low: float | None = None) -> Floats:
        given: Any = self._options.get(name)
        return stored if given is None else number_column(name, given, self._items.rows, low)

    def _candidates(self) -> Ints | None:
        """Their rows, ascending. Ids that are not live are passed over."""
        given, items = self._options.get("candidates"), self._items
        if given is None:
            return None
        if not isinstance(given, Mapping):
            return np.unique(items.rows_of(checks.several(given)))
        scores = {id: checks.number(f"the score of {id!r:.60}", s) for id, s in given.items()}
        rows = items.rows_of(scores)
        self.scores, self.own_scores = np.empty(items.rows), True
        self.scores[rows] = [score for id, score in scores.items() if id in items.row_of]
        return np.sort(rows)


class _GivenGroups:
    """Labels that come with the call, one per row."""

    def __init__(self, groups: Mapping[str, ArrayLike] | ArrayLike, rows: int) -> None:
        self._codes: dict[Hashable, int] = {None: -1}
        self._columns = {
            key: self._encode(labels) for key, labels in label_columns(groups, rows).items()
        }
        self.keys = list(self._columns)

    def labels(self, key: str, rows: Ints) -> Ints:
        return self._columns[key][rows]

    def codes(self, labels: Iterable[Hashable]) -> list[int]:
        return [self._codes[label] for label in labels if label in self._codes]

    def _encode(self, labels: list[Hashable]) -> Ints:
        for label in dict.fromkeys(labels):
            self._codes.setdefault(label, len(self._codes))
        return np.fromiter(map(self._codes.__getitem__, labels), np.int64, len(labels))


def number_column(name: str, values: ArrayLike, rows: int, low: float | None = None) -> Floats:
    column = as_numbers(values, name, 1, np.float64)
    check_length(name, len(column), rows)
    finite = np.isfinite(column)
    if np.count_nonzero(finite) < rows:
        raise InputError("out_of_range", f"{name}[{np.argmin(finite)}] is NaN or infinite")
    if low is not None and (column < low).any():
        raise InputError("out_of_range", f"{name}[{np.argmax(column < low)}] is below {low:g}")
    return column


def label_columns(groups: Any, rows: int) -> dict[str, list[Hashable]]:
    """Labels by group key. None is no label."""
    columns = {}
    for key, labels in (groups if isinstance(groups, Mapping) else {UNNAMED_GROUP: groups}).items():
        columns[key] = labels.tolist() if hasattr(labels, "tolist") else list(labels)
        check_length("groups", len(columns[key]), rows)
    return columns


def check_length(name: str, length: int, rows: int) -> None:
    if length != rows:
        raise InputError("invalid_value", f"{name} has {length} entries for {rows} rows")
