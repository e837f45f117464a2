"""The fields of a request. Each is declared here, and nowhere else.

The keywords of `select`, the daemon's `select` and `configure` events, their JSON Schema, a feed's
stored defaults and the merging of a session's pages all follow from `Request`.
"""

from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import Annotated, Any, NamedTuple, get_args, get_type_hints

from msgspec import Struct
from msgspec.structs import astuple

from online_submod.relevance.balanced import checked_weights
from online_submod.request import types
from online_submod.request.age import limit_age
from online_submod.request.budget import limit_cost
from online_submod.request.caps import cap_groups
from online_submod.request.filters import apply_filter
from online_submod.request.ids import leave_out, take_only
from online_submod.request.nearness import require_nearness
from online_submod.request.pins import pin_items
from online_submod.request.similarity import limit_similarity
from online_submod.request.spacing import space_out
from online_submod.request.visitor import checked_hiding, checked_recent, needs_audience
from online_submod.scope.scope import Scope


class Pages(Enum):
    """How a later page of a session gets a field's value from the first page."""

    OWN = auto()
    """Each page has its own value."""
    FIXED = auto()
    """The first page's value holds, whatever a later page gives."""
    INHERITED = auto()
    """The first page's value holds, unless a later page gives one."""
    ADDED = auto()
    """A later page's list is added to the first page's."""


class Field(NamedTuple):
    """The declaration of how one field of `Request` behaves."""

    pages: Pages
    rule: Callable[[Any, Scope], None] | None = None
    """Checks the value, and narrows what may be picked."""
    check: Callable[[str, Any], Any] | None = None
    """Checks a value that is read through `Request.checked`, and returns its clean form."""
    canonical: Callable[[Any], Any] | None = None
    """Normalises a value that JSON can spell in several ways. Ids become text."""
    binds_schedules: bool = False
    """Whether a feed's default also holds for its schedules."""
    has_default: bool = True
    """Whether a feed can give it a default at all."""


class Request(Struct, frozen=True, omit_defaults=True, kw_only=True):
    """What a list is to hold. None leaves a field to the defaults.

    The types are those of JSON. From Python, arrays, masks and pandas objects will do as well.

    >>> Request(k=3).over(Request(k=20, exclude=["seen"])).given()
    {'k': 3, 'exclude': ['seen']}
    """

    k: Annotated[types.Count | None, Field(Pages.OWN, check=types.count)] = None
    query: Annotated[types.Vector | None, Field(Pages.FIXED, check=types.vector)] = None
    diversity: Annotated[types.Share | None, Field(Pages.FIXED, check=types.share)] = None
    objective: Annotated[str | None, Field(Pages.FIXED)] = None
    topics: Annotated[
        types.Weights | None, Field(Pages.FIXED, check=types.weights, canonical=types.as_shares)
    ] = None
    candidates: Annotated[
        types.Candidates | None, Field(Pages.INHERITED, take_only, canonical=types.as_texts)
    ] = None
    exclude: Annotated[
        list[types.Name] | None,
        Field(Pages.ADDED, leave_out, canonical=types.as_texts, binds_schedules=True),
    ] = None
    filter: Annotated[
        types.Filter | None,
        Field(Pages.INHERITED, apply_filter, canonical=types.as_labels, binds_schedules=True),
    ] = None
    max_per_group: Annotated[
        dict[str, types.Cap] | None, Field(Pages.INHERITED, cap_groups, binds_schedules=True)
    ] = None
    budget: Annotated[types.Amount | None, Field(Pages.INHERITED, limit_cost)] = None
    text: Annotated[str | None, Field(Pages.FIXED)] = None
    like: Annotated[list[types.Name] | None, Field(Pages.FIXED, canonical=types.as_texts)] = None
    weights: Annotated[
        dict[str, types.Amount | None] | None, Field(Pages.FIXED, check=checked_weights)
    ] = None
    half_life_s: Annotated[types.Positive | None, Field(Pages.FIXED, check=types.duration)] = None
    user: Annotated[
        types.Name | None, Field(Pages.OWN, needs_audience, canonical=str, has_default=False)
    ] = None
    recent: Annotated[
        list[types.Name] | None,
        Field(Pages.INHERITED, needs_audience, checked_recent, types.as_texts, has_default=False),
    ] = None
    taste: Annotated[types.Share | None, Field(Pages.INHERITED, needs_audience, types.share)] = None
    hide_s: Annotated[
        types.Amount | dict[str, types.Amount] | None,
        Field(Pages.INHERITED, needs_audience, checked_hiding),
    ] = None
    max_age_s: Annotated[
        types.Amount | None, Field(Pages.INHERITED, limit_age, binds_schedules=True)
    ] = None
    min_cosine: Annotated[types.Cosine | None, Field(Pages.INHERITED, require_nearness)] = None
    max_similarity: Annotated[
        types.Cosine | None, Field(Pages.INHERITED, limit_similarity, binds_schedules=True)
    ] = None
    pin: Annotated[dict[str, types.Count] | None, Field(Pages.OWN, pin_items)] = None
    spacing: Annotated[
        dict[str, types.Count] | None, Field(Pages.INHERITED, space_out, binds_schedules=True)
    ] = None
    explain: Annotated[
        bool | list[types.Name] | None, Field(Pages.OWN, canonical=types.as_texts)
    ] = None

    def given(self) -> dict[str, Any]:
        """Return the fields that are not None, omitting any that a subclass adds."""
        pairs = zip(FIELDS, astuple(self), strict=False)
        return {name: value for name, value in pairs if value is not None}

    def over(self, defaults: "Request") -> "Request":
        """Take each field from this request if it is given, and otherwise from `defaults`.

        `query`, `text` and `like` count as one field, so that a default never dilutes a search.
        """
        own, others = self.given(), defaults.given()
        if not _DIRECTIONS.isdisjoint(own):
            others = {name: value for name, value in others.items() if name not in _DIRECTIONS}
        return Request(**others | own)

    def only(self, keep: Callable[[Field], bool]) -> "Request":
        return Request(**{name: v for name, v in self.given().items() if keep(FIELDS[name])})

    def for_schedules(self) -> "Request":
        return self.only(lambda field: field.binds_schedules)

    def for_later_pages(self) -> "Request":
        """Return the fields that a first page passes on, besides those in the session's terms."""
        return self.only(lambda field: field.pages in (Pages.INHERITED, Pages.ADDED))

    def after(self, first: "Request", defaults: "Request") -> "Request":
        """Return this request as a later page of the session that `first` opened."""
        merged = self.over(
            defaults.only(lambda field: field.pages in (Pages.OWN, Pages.ADDED))
        ).given()
        for name, value in first.given().items():
            if FIELDS[name].pages is Pages.ADDED:
                merged[name] = [*value, *merged.get(name, ())]
            else:
                merged.setdefault(name, value)
        return Request(**merged)

    def apply_rules(self, scope: Scope) -> Scope:
        for name, value in self.given().items():
            if (rule := FIELDS[name].rule) is not None:
                scope.cause = name
                rule(value, scope)
        return scope

    def checked(self, name: str, default: Any = None) -> Any:
        """Return a field's value after its `check`, or `default` if it is not given."""
        value, check = getattr(self, name), FIELDS[name].check
        if value is None:
            return default
        return value if check is None else check(name, value)


FIELDS: dict[str, Field] = {
    name: get_args(hint)[1] for name, hint in get_type_hints(Request, include_extras=True).items()
}
DEFAULTS = Request(k=10, diversity=0.5, objective="logdet")
DEFAULTABLE = [name for name, field in FIELDS.items() if field.has_default]
_DIRECTIONS = frozenset({"query", "text", "like"})


def canonical(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Normalise fields that were decoded from JSON, each by its `Field.canonical`."""
    return {
        name: value if value is None or (form := FIELDS[name].canonical) is None else form(value)
        for name, value in fields.items()
    }
