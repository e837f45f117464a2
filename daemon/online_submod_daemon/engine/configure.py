"""From `select` and `configure` events to settings, and from settings to the library's keywords."""

from typing import Any, TypeVar

from msgspec import UNSET, Struct
from msgspec.structs import asdict, fields, replace

import online_submod as osm
from online_submod_daemon.engine.items.updates import checked_query
from online_submod_daemon.engine.schedule.scheduler import FeedContext
from online_submod_daemon.engine.state.settings import (
    PrivacySettings,
    ScheduleSettings,
    SelectOptions,
    Settings,
)
from online_submod_daemon.engine.state.storage import encode
from online_submod_daemon.protocol.events import Configure, PrivacyChange, ScheduleChange, Select
from online_submod_daemon.protocol.limits import MAX_RECORD_BYTES, Limits
from online_submod_daemon.protocol.refusals import unknown_name
from online_submod_daemon.protocol.values import as_shares

DEFAULTS = SelectOptions(k=10, diversity=0.5, objective="logdet")

_Part = TypeVar("_Part", ScheduleSettings, PrivacySettings)


def options_of(event: Select | Configure) -> dict[str, Any]:
    """The select options that an event gives, with ids as text. A null one is None."""
    given = {
        name: value
        for name in SelectOptions.__struct_fields__
        if (value := getattr(event, name)) is not UNSET
    }
    if (topics := given.get("topics")) is not None:
        given["topics"] = as_shares(topics)
    for name in ("candidates", "exclude"):
        if isinstance(given.get(name), list):
            given[name] = [str(item_id) for item_id in given[name]]
    if given.get("filter"):
        given["filter"] = {
            key: [str(label) for label in (labels if isinstance(labels, list) else [labels])]
            for key, labels in given["filter"].items()
        }
    return given


def layered(*layers: SelectOptions) -> SelectOptions:
    """Each option from the last layer that gives it, or else its built-in default."""
    merged = _given(DEFAULTS)
    for layer in layers:
        merged |= _given(layer)
    return SelectOptions(**merged)


def keywords(options: SelectOptions, feed: FeedContext, picked: int = 0) -> dict[str, Any]:
    """The arguments of `Catalog.select`, checked against the feed's limits and dimension.

    `picked` counts a session's earlier picks, which each page has to go over again.
    """
    arguments = check_options(options, feed)
    _check_work(options, feed, picked)
    return arguments


def _check_work(options: SelectOptions, feed: FeedContext, picked: int) -> None:
    """Refuse a select that could outlast a Kafka transaction, or use up the memory."""
    catalog = feed.catalog
    items = (
        len(catalog) if options.candidates is None else min(len(catalog), len(options.candidates))
    )
    per_item = dimension = catalog.dimension or 1
    if catalog.index != "certified" and options.objective == "facility_location":
        per_item *= items
    elif catalog.index != "certified" and options.objective == "logdet":
        per_item *= dimension
    billions = (min(options.k or 1, items) + picked) * items * per_item / 1e9
    if billions > feed.limits.max_work:
        raise osm.InputError(
            "limit_exceeded",
            f"this select may need {billions:,.0f} billion multiplications and max_work is "
            f"{feed.limits.max_work}; lower k, give candidates, start a new session "
            "or use the certified index",
        )
    # Greedy holds each pick's vector a few times in float64, and facility location each item's.
    held = items if options.objective == "facility_location" else min(options.k or 1, items)
    if (needed := 32 * (held + picked) * dimension) > 2 * feed.memory.for_answers:
        raise osm.InputError(
            "limit_exceeded",
            f"this select may need {needed} bytes, over half of max_memory_bytes; "
            "lower k, give candidates or start a new session",
        )


def check_options(options: SelectOptions, feed: FeedContext) -> dict[str, Any]:
    """As `keywords`, for options that are not about to be run."""
    check_k(options.k, "k", feed.limits)
    if options.objective is not None and options.objective not in osm.OBJECTIVES:
        raise unknown_name("invalid_value", "objective", options.objective, osm.OBJECTIVES)
    arguments = _given(options)
    if options.query is not None:
        arguments["query"] = checked_query(options.query, feed)
    return arguments


def check_k(k: int | None, field: str, limits: Limits) -> None:
    if k is not None and k > limits.max_k:
        raise osm.InputError("limit_exceeded", f"{field} is {k}; max_k is {limits.max_k}")


def reconfigured(settings: Settings, event: Configure, feed: FeedContext) -> Settings:
    """The settings once `event` is merged into them; refused if they cannot work together."""
    merged = replace(settings, select=replace(settings.select, **options_of(event)))
    if event.index is not UNSET:
        merged = replace(merged, index=Settings().index if event.index is None else event.index)
    if event.schedule is not UNSET:
        merged = replace(merged, schedule=_schedule(settings.schedule, event.schedule, feed.limits))
    if event.privacy is not UNSET:
        merged = replace(merged, privacy=_privacy(settings.privacy, event.privacy))
    if merged.index not in osm.SEARCHES:
        raise unknown_name("invalid_value", "index", merged.index, osm.SEARCHES)
    if len(encode(merged)) > MAX_RECORD_BYTES:
        raise osm.InputError(
            "limit_exceeded", f"the feed's settings would take more than {MAX_RECORD_BYTES} bytes"
        )
    # A select on an empty catalogue holds the defaults to the library's own checks.
    osm.Catalog(index=merged.index).select(**check_options(layered(merged.select), feed))
    return merged


def _schedule(
    earlier: ScheduleSettings, change: ScheduleChange | None, limits: Limits
) -> ScheduleSettings:
    if change is None:
        return ScheduleSettings()
    if change.slots and change.budget:
        raise osm.InputError("invalid_value", "schedule takes slots or budget, not both")
    check_k(change.slots or None, "schedule.slots", limits)
    if change.slots or change.budget is None:
        earlier = ScheduleSettings(slots=earlier.slots)
    merged = _changed(earlier, change)
    if merged.budget is None and not merged.hard_cap:
        raise osm.InputError("invalid_value", "schedule.hard_cap applies only to a budget")
    return merged


def _privacy(
    earlier: PrivacySettings | None, change: PrivacyChange | None
) -> PrivacySettings | None:
    merged = None
    if change is not None:
        epsilon = change.epsilon or (earlier.epsilon if earlier else None)
        if epsilon is None:
            raise osm.InputError("missing_field", "privacy needs the field epsilon")
        start = earlier or PrivacySettings(epsilon=epsilon)
        merged = _changed(start, replace(change, epsilon=epsilon))
    if earlier is not None and earlier.locked and (loss := _weakening(earlier, merged)):
        raise osm.InputError(
            "privacy_locked", f"privacy is locked, so configure cannot {loss}; only drop ends it"
        )
    return merged


def _weakening(before: PrivacySettings, after: PrivacySettings | None) -> str | None:
    """The guarantee is (epsilon, delta) for each window. No other field has a say in it."""
    if after is None:
        return "turn it off"
    losses = {
        "unlock it": not after.locked,
        "raise epsilon": after.epsilon > before.epsilon,
        "raise delta": after.delta > before.delta,
        "shorten window_s": after.window_s < before.window_s,
    }
    return next((loss for loss, happens in losses.items() if happens), None)


def _changed(earlier: _Part, change: Struct) -> _Part:
    """A field that `change` omits keeps its value, and a null one takes its default."""
    defaults = {field.name: field.default for field in fields(earlier)}
    given = {name: value for name, value in asdict(change).items() if value is not UNSET}
    return replace(earlier, **{n: defaults[n] if v is None else v for n, v in given.items()})


def _given(struct: Struct) -> dict[str, Any]:
    return {name: value for name, value in asdict(struct).items() if value is not None}
