"""The events, as they are written in JSON.

The JSON Schema is generated from these types, so ranges are stated here as annotations.
A null field counts as omitted, except where a docstring says that it clears or resets.
"""

from typing import TYPE_CHECKING, Annotated, TypeGuard

from msgspec import UNSET, Meta, Raw, Struct, UnsetType, defstruct, field
from msgspec.structs import fields

import online_submod as osm
from online_submod.personal import Shares, Strength
from online_submod.privacy import PrivateMethod
from online_submod.request import DEFAULTABLE, Amount, Count, Name, Positive, Request, Vector
from online_submod_daemon.protocol.limits import MAX_ARMS, MAX_SCENARIOS, MAX_SHARDS

Time = float | str  # Unix seconds or ISO 8601.
Version = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]

DEFAULT_FEED = "default"


class Envelope(
    Struct, tag_field="type", forbid_unknown_fields=True, omit_defaults=True, kw_only=True, gc=False
):
    """What every event carries. `feed` defaults to the record's key, else to "default"."""

    feed: Name | None = None
    ts: Time | None = None


class Upsert(Envelope, tag="upsert", kw_only=True):
    """An item arrives or changes. A null `expires_at` or `payload` clears it."""

    id: Name
    vector: Vector | None = None
    score: float | None = None
    topics: Shares | None = None
    groups: dict[str, Name | list[Name]] | None = None
    cost: Amount | None = None
    expires_at: Time | UnsetType | None = UNSET
    payload: Raw | UnsetType = UNSET
    numbers: dict[str, float] | None = None
    published_at: Time | None = None
    version: Version | None = None
    text: str | None = None


class UpdateEvent(Upsert, tag="update", kw_only=True):
    """As an upsert, but passed over unless the item is live."""


class Delete(Envelope, tag="delete", kw_only=True):
    """An item leaves. An unknown id is no error."""

    id: Name
    version: Version | None = None


class Get(Envelope, tag="get", kw_only=True):
    """Ask for the live items among `ids`, for a `user`'s history, or about the `experiment`."""

    request_id: Name | None = None
    ids: list[Name] | None = None
    user: Name | None = None
    experiment: bool | None = None


class Select(
    Request, tag_field="type", tag="select", forbid_unknown_fields=True, frozen=True, kw_only=True
):
    """Ask for a greedy selection. Selects that share a `session` continue one run."""

    feed: Name | None = None
    ts: Time | None = None
    request_id: Name | None = None
    session: Name | None = None
    scenario: str | None = None


class ScheduleEvent(Envelope, tag="schedule", kw_only=True):
    """Ask for what online greedy shows now."""

    request_id: Name | None = None
    k: Count | None = None
    exclude: list[Name] | None = None


class Feedback(
    osm.Feedback,
    tag_field="type",
    tag="feedback",
    forbid_unknown_fields=True,
    frozen=True,
    kw_only=True,
):
    """One visit: what a visitor did or wanted, or what they clicked in decision `request_id`."""

    feed: Name | None = None
    ts: Time | None = None
    user: Name | None = None
    request_id: Name | None = None
    topics: Shares | None = None
    scenario: str | None = None


class Forget(Envelope, tag="forget", kw_only=True):
    """Erase a user's history, and take back what it taught. An unknown user is no error."""

    user: Name


class Merge(Envelope, tag="merge", kw_only=True):
    """The history of `from`, such as a guest who has logged in, joins that of `user`."""

    user: Name
    from_: Name = field(name="from")


class ScheduleChange(Struct, forbid_unknown_fields=True, omit_defaults=True, kw_only=True):
    """The size of the schedule: `slots`, or a `budget` of item costs.

    With `hard_cap` false, the budget holds only in expectation. Null resets a field.
    """

    slots: Count | UnsetType | None = UNSET
    budget: Positive | UnsetType | None = UNSET
    hard_cap: bool | UnsetType | None = UNSET


class PrivacyChange(Struct, forbid_unknown_fields=True, omit_defaults=True, kw_only=True):
    """User-level differential privacy for all that is learnt from feedback.

    Null resets a field that has a default. Once `locked`, it cannot be weakened or removed.
    """

    epsilon: Annotated[float, Meta(gt=0, le=1000)] | None = None
    delta: Annotated[float, Meta(ge=0, lt=1)] | UnsetType | None = UNSET
    window_s: Positive | UnsetType | None = UNSET
    epoch_s: Positive | UnsetType | None = UNSET
    memory_s: Positive | UnsetType | None = UNSET
    max_per_user: Annotated[float, Meta(gt=0, le=1e6)] | UnsetType | None = UNSET
    method: PrivateMethod | UnsetType | None = UNSET
    locked: bool | UnsetType | None = UNSET


class PersonalChange(Struct, forbid_unknown_fields=True, omit_defaults=True, kw_only=True):
    """Keep users' histories, within these bounds. Null resets a field.

    `actions` adds to the feed's actions, or changes their strengths. Null removes one.
    `shards` is the number of partitions that share the users. It changes only while there are none.
    """

    max_length: Annotated[int, Meta(ge=1, le=10_000)] | UnsetType | None = UNSET
    max_age_s: Positive | UnsetType | None = UNSET
    max_users: Count | UnsetType | None = UNSET
    actions: dict[str, Strength | None] | UnsetType | None = UNSET
    shards: Annotated[int, Meta(ge=1, le=MAX_SHARDS)] | UnsetType | None = UNSET


class _Nested(Struct, forbid_unknown_fields=True, omit_defaults=True, kw_only=True):
    pass


if TYPE_CHECKING:
    Defaults = Envelope
    _Preset = _Nested
else:
    # The fields of a request, where one that is omitted differs from one that is null.
    _DEFAULTS = [
        (x.name, x.type | UnsetType, UNSET) for x in fields(Request) if x.name in DEFAULTABLE
    ]
    Defaults = defstruct("Defaults", _DEFAULTS, bases=(Envelope,), kw_only=True)
    _Preset = defstruct("Preset", _DEFAULTS, bases=(_Nested,), kw_only=True)


class ScenarioChange(_Preset, kw_only=True):
    """Fields of `select`, between the feed's defaults and the request. Null resets one."""


Scenarios = Annotated[dict[str, ScenarioChange | None], Meta(max_length=MAX_SCENARIOS)]


class Arm(_Preset, kw_only=True):
    """Fields of `select` for a `share` of the users. An `external` arm gets no items."""

    share: Annotated[float, Meta(ge=0.001, lt=1)] | None = None
    external: bool = False


class ExperimentChange(_Nested, kw_only=True):
    """The first arm is the control. With a `scenario`, only its selects and feedback count."""

    name: str
    arms: Annotated[dict[str, Arm], Meta(min_length=2, max_length=MAX_ARMS)]
    scenario: str | None = None


class Configure(Defaults, tag="configure", kw_only=True):
    """Change a feed's settings. An omitted field keeps its value, and null resets it."""

    index: str | UnsetType | None = UNSET
    schedule: ScheduleChange | UnsetType | None = UNSET
    privacy: PrivacyChange | UnsetType | None = UNSET
    personal: PersonalChange | UnsetType | None = UNSET
    scenarios: Scenarios | UnsetType | None = UNSET
    experiment: ExperimentChange | UnsetType | None = UNSET


class Drop(Envelope, tag="drop", kw_only=True):
    """Remove the feed and its stored state. Privacy that was spent stays spent."""


RequestEvent = Select | ScheduleEvent | Get
Event = (
    Upsert
    | UpdateEvent
    | Delete
    | Get
    | Select
    | ScheduleEvent
    | Feedback
    | Configure
    | Drop
    | Forget
    | Merge
)

EVENT_TYPES: dict[str, type[Event]] = {
    "upsert": Upsert,
    "delete": Delete,
    "select": Select,
    "schedule": ScheduleEvent,
    "feedback": Feedback,
    "configure": Configure,
    "drop": Drop,
    "update": UpdateEvent,
    "get": Get,
    "forget": Forget,
    "merge": Merge,
}
TYPE_NAMES = {kind: name for name, kind in EVENT_TYPES.items()}
CONFIDENTIAL_TYPES = ("feedback", "forget", "merge")
"""The events that reveal what a user did. A dead letter never quotes one."""


def is_read(event: Event) -> TypeGuard[Select | Get]:
    """Whether the event stores nothing, so that a replica can answer it."""
    return type(event) is Get or (type(event) is Select and event.session is None)
