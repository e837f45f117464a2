"""The options of a select, and what they mean for a table of items."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from online_submod.catalog.table import Id, Table
from online_submod.errors import InputError
from online_submod.greedy.loop import Chooser
from online_submod.greedy.session import Session
from online_submod.inputs import checks, frames
from online_submod.inputs.rows import Rows
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.request.constraint import Budget, Constraint, GroupCap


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
    """Ids, or like `candidates`, a mask with one boolean per row."""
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

    def __init__(self, items: Table, options: Options, rows: Rows | None = None) -> None:
        for name in options.keys() - Options.__optional_keys__:
            raise TypeError(f"select() got an unexpected keyword argument {name!r}")
        self._items, self._options, self._rows = items, options, rows or Rows(items)
        self.own_scores = options.get("scores") is not None
        self.scores = self._column("scores", items.scores)
        self.candidates = self._candidates()
        given = options.get("groups")
        self._given_groups = None if given is None else _GivenGroups(self._rows.labels(given))

    def eligible(self, needs_vectors: bool, picked: Iterable[Id]) -> Mask:
        items, options = self._items, self._options
        eligible = (items.has_vector if needs_vectors else items.live)[: items.rows].copy()
        if self.candidates is not None:
            chosen = np.zeros(items.rows, np.bool_)
            chosen[self.candidates] = True
            eligible &= chosen
        if picked:
            eligible[items.rows_of(picked)] = False
        if (exclude := options.get("exclude")) is not None:
            eligible[self._rows.chosen("exclude", exclude)[0]] = False
        for key, labels in self._filter().items():
            rows, groups = np.flatnonzero(eligible), self._groups(key)
            present = [label for label in labels if not frames.is_missing(label)]
            checks.hashable("each label in filter", present)
            codes = groups.codes(present) + [-1] * (len(present) < len(labels))
            eligible[rows] = np.isin(groups.labels(key, rows), codes)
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

    def _filter(self) -> dict[str, list[Hashable]]:
        given: Any = self._options.get("filter")
        if given is None or (isinstance(given, list | tuple) and not given):
            return {}
        if isinstance(given, Mapping) or not self._is_mask(frames.listed("filter", given)):
            keyed = frames.as_mapping("filter", given)
            wanted = {key: frames.listed("filter", labels) for key, labels in keyed.items()}
            if not any(map(self._is_mask, wanted.values())):
                return wanted
        raise InputError("invalid_value", "filter takes labels; pass a mask as candidates")

    def _is_mask(self, labels: list[Any]) -> bool:
        """True and False can be labels, but there are only two of them."""
        return len(labels) > 2 and frames.is_mask(labels)

    def _caps(self) -> Mapping[str, int]:
        caps = self._options.get("max_per_group")
        if caps is not None and frames.is_pandas(caps, "Series"):
            return frames.as_mapping("max_per_group", caps)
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
        return stored if given is None else self._rows.numbers(name, given, low)

    def _candidates(self) -> Ints | None:
        """Their rows, ascending. Ids that are not live are passed over."""
        given, items = self._options.get("candidates"), self._items
        if given is None:
            return None
        rows, scores = self._rows.chosen("candidates", given)
        if scores is None:
            return np.unique(rows)
        self.scores, self.own_scores = np.empty(items.rows), True
        self.scores[rows] = scores
        return np.sort(rows)


class _GivenGroups:
    """Labels that come with the call, one per row."""

    def __init__(self, columns: Mapping[str, list[Hashable]]) -> None:
        self._codes: dict[Hashable, int] = {None: -1}
        self._columns = {key: self._encode(labels) for key, labels in columns.items()}
        self.keys = list(self._columns)

    def labels(self, key: str, rows: Ints) -> Ints:
        return self._columns[key][rows]

    def codes(self, labels: Iterable[Hashable]) -> list[int]:
        return [self._codes[label] for label in labels if label in self._codes]

    def _encode(self, labels: list[Hashable]) -> Ints:
        for label in dict.fromkeys(labels):
            self._codes.setdefault(label, len(self._codes))
        return np.fromiter(map(self._codes.__getitem__, labels), np.int64, len(labels))
