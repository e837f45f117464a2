"""Decide which column supplies each field of an upsert."""

import difflib
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property

from online_submod_daemon.files.table import FileError, FileTable, column_key, listed

FIELDS = ("id", "feed", "vector", "score", "topics", "groups", "cost", "expires_at", "payload")
# Files also use columns of these names for other purposes. So unless the user names the column, an
# unreadable cell gets a note and does not stop the load.
TENTATIVE_FIELDS = ("numbers", "published_at")
# These columns are the default payload, so that a person can read the lists.
TITLES = ("title", "name", "headline", "text")
NO_VECTORS = (
    "No vectors: only a personal feed, a schedule or coverage can pick new items. "
    "See --vector and --embed"
)


@dataclass(frozen=True, kw_only=True)
class Mapping:
    """The columns that flags name. A field without a flag takes the column of the same name."""

    fields: dict[str, str] = field(default_factory=dict)
    groups: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    payload: tuple[str, ...] = ()
    embed: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.named())

    def expected_keys(self) -> set[str]:
        """The column keys by which a header can be recognised."""
        return set(map(column_key, (*FIELDS, *TITLES, *self.named())))

    def record_keys(self) -> set[str]:
        """The keys that show a JSON object to be a record, and not a wrapper around records."""
        return {column_key(name.partition(".")[0]) for name in ("id", *self.named())}

    def named(self) -> list[str]:
        repeated = (*self.groups, *self.labels, *self.numbers, *self.payload, *self.embed)
        return [*self.fields.values(), *repeated]


@dataclass(frozen=True, kw_only=True)
class ResolvedMapping:
    """A mapping whose values are column names exactly as the table spells them.

    `components` are the columns of a vector that has one column for each number. `tentative` are
    the `TENTATIVE_FIELDS` that no flag named.
    """

    fields: dict[str, str]
    components: list[str] = field(default_factory=list)
    tentative: set[str] = field(default_factory=set)
    groups: dict[str, str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    numbers: dict[str, str] = field(default_factory=dict)
    payload: dict[str, str] = field(default_factory=dict)
    embed: list[str] = field(default_factory=list)

    @cached_property
    def uses(self) -> dict[str, list[str]]:
        """The columns that each field reads. The key "embedding" has the columns to embed."""
        uses = {name: [column] for name, column in self.fields.items()}
        for name, columns in (
            ("vector", self.components),
            ("embedding", self.embed),
            ("groups", self.groups.values()),
            ("groups", self.labels.values()),
            ("numbers", self.numbers.values()),
            ("payload", self.payload.values()),
        ):
            uses.setdefault(name, []).extend(columns)
        return uses

    @cached_property
    def used(self) -> set[str]:
        """Every column that is read, whole or by a path."""
        columns = {column for columns in self.uses.values() for column in columns}
        return columns | {column.partition(".")[0] for column in columns}

    def describe(self, table: FileTable) -> list[str]:
        """Return notes that say which columns supply which fields, and which are not used."""
        uses, used = self.uses, self.used
        taken = "; ".join(f"{name} from {listed(found)}" for name, found in uses.items() if found)
        unused = [column for column in table.columns if column not in used]
        notes = [f"Reading {taken}"]
        if unused:
            notes.append(f"Columns not used: {listed(unused)}")
        if not (uses["vector"] or self.embed):
            notes.append(NO_VECTORS)
        return notes


def resolve(mapping: Mapping, table: FileTable) -> ResolvedMapping:
    """Find each named column in the table, ignoring case and spacing, and apply the defaults."""
    named = dict(mapping.fields)
    pattern = named.pop("vector") if "*" in named.get("vector", "") else None
    fields = {}
    for name in (*FIELDS, *TENTATIVE_FIELDS):
        if name in named:
            fields[name] = require_column(table, named[name])
        elif column := find_column(table, name):
            fields[name] = column
    if mapping.embed or pattern:
        fields.pop("vector", None)
    if "id" not in fields and not mapping.embed:
        raise FileError(
            f"no column is called 'id'; name one with --id, or a column of text with --embed. "
            f"The columns are {listed(table.columns)}{_header_hint(table)}"
        )
    payload = {name: require_column(table, name) for name in mapping.payload}
    if not payload and "payload" not in fields:
        payload = {name: column for name in TITLES if (column := find_column(table, name))}
        if mapping.embed and not payload:
            payload = {"text": require_column(table, mapping.embed[0])}
    groups = {name: require_column(table, name) for name in mapping.groups}
    labels = {name: require_column(table, name) for name in mapping.labels}
    numbers = {name: require_column(table, name) for name in mapping.numbers}
    if both := [column for column in labels.values() if column in groups.values()]:
        raise FileError(f"{both[0]!r} is named by both --group and --labels; keep one")
    taken = {*fields.values(), *groups.values(), *payload.values()}
    taken |= {*labels.values(), *numbers.values()}
    if fields.get("numbers") in {*groups.values(), *labels.values(), *numbers.values()}:
        del fields["numbers"]
    return ResolvedMapping(
        fields=fields,
        components=_matching(table, pattern, taken) if pattern else [],
        tentative=set(TENTATIVE_FIELDS) - named.keys(),
        groups=groups,
        labels=labels,
        numbers=numbers,
        payload=payload,
        embed=[require_column(table, name) for name in mapping.embed],
    )


def find_column(table: FileTable, name: str) -> str | None:
    found = [column for column in table.columns if column_key(column) == column_key(name)]
    if len(found) > 1:
        raise FileError(f"the columns {listed(found)} could each be {name!r}; rename all but one")
    return found[0] if found else None


def require_column(table: FileTable, name: str) -> str:
    if column := find_column(table, name):
        return column
    if near := difflib.get_close_matches(name, table.columns, 1):
        hint = f"did you mean {near[0]!r}?"
    else:
        hint = f"the columns are {listed(table.columns)}{_header_hint(table)}"
    if "." in name and find_column(table, name.partition(".")[0]):
        hint = "no row has a value at that path"
    raise FileError(f"no column is called {name!r}; {hint}")


def _header_hint(table: FileTable) -> str:
    return ". If the file has no header, name them with --columns" if table.has_header else ""


def _matching(table: FileTable, pattern: str, taken: set[str]) -> list[str]:
    """Return the columns that match a pattern such as dim*, and are not `taken`.

    They are sorted by the numbers in their names, so that moving a column changes no vector.
    """
    free = (name for name in table.columns if name not in taken)
    found = [name for name in free if fnmatchcase(column_key(name), column_key(pattern))]
    if not found:
        raise FileError(f"no column matches {pattern!r}; the columns are {listed(table.columns)}")
    return sorted(found, key=lambda name: (len(column_key(name)), column_key(name)))
