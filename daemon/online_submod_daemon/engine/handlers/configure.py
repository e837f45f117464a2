"""The handler of `configure`, and how its fields are merged into the feed's settings."""

from typing import TypeVar

from msgspec import UNSET, Struct
from msgspec.structs import asdict, fields, replace

import online_submod as osm
from online_submod.personal import checked_actions
from online_submod_daemon.engine.clock import Clock
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.experiments.configure import experiment_after
from online_submod_daemon.engine.feed_state import FeedState, settings_bytes
from online_submod_daemon.engine.select.bounds import check_keys, check_request
from online_submod_daemon.engine.select.presets import scenario_named
from online_submod_daemon.engine.state.settings import (
    ExperimentSettings,
    PersonalSettings,
    PrivacySettings,
    ScheduleSettings,
    Settings,
)
from online_submod_daemon.engine.state.storage import StoredSettings, encode
from online_submod_daemon.protocol.events import (
    Configure,
    PersonalChange,
    PrivacyChange,
    Scenarios,
    ScheduleChange,
)
from online_submod_daemon.protocol.limits import MAX_RECORD_BYTES, MAX_SCENARIOS, Limits
from online_submod_daemon.protocol.refusals import unknown_name
from online_submod_daemon.protocol.values import as_preset_name, changed_preset, check_k, quote

_Section = TypeVar("_Section", ScheduleSettings, PrivacySettings, PersonalSettings)


def configure(feed: FeedState, event: Configure, clock: Clock) -> None:
    settings = _merged(feed.settings, event, feed.context, clock.now)
    if settings.personal is not None:
        feed.shard.check_count(settings.shards, feed.audience.has_histories)
    stored = encode(StoredSettings(settings.version, settings))
    feed.context.memory.require(_growth(feed, settings, stored), "these settings")
    scheduler = None
    if feed.scheduler.active or event.schedule or settings.privacy:
        scheduler = feed.scheduler.propose(settings)
        scheduler.check_configure(settings, clock.now)
    if settings.index != feed.catalog.index:
        feed.catalog.set_index(settings.index)  # The last check too: an index may be too large.
    feed.accept(clock)
    feed.take_settings(stored)
    if scheduler is not None:
        feed.scheduler.install(scheduler, feed.settings)
        scheduler.configure(feed.settings, clock.now)


def _growth(feed: FeedState, settings: Settings, stored: bytes) -> int:
    """The counted memory that the new settings add to the feed."""
    catalog, earlier = feed.catalog, feed.settings
    growth = catalog.footprint(index=settings.index) - catalog.footprint()
    if (settings.select, settings.scenarios) != (earlier.select, earlier.scenarios):
        growth += settings_bytes(stored) - settings_bytes(feed.stored_settings)
    if settings.personal and not earlier.personal:
        growth += osm.PersonalFeed.footprint(catalog)
    return growth


def _merged(settings: Settings, event: Configure, feed: FeedContext, now: float) -> Settings:
    """The settings with `event` merged in. Refuses settings that cannot work together."""
    arms = event.experiment.arms.values() if event.experiment else ()
    for each in (event, *arms, *filter(None, (event.scenarios or {}).values())):
        check_keys(each, feed.limits)
    merged = replace(settings, select=changed_preset(settings.select, event))
    if event.index is not UNSET:
        merged = replace(merged, index=Settings().index if event.index is None else event.index)
    if event.schedule is not UNSET:
        merged = replace(merged, schedule=_schedule(settings.schedule, event.schedule, feed.limits))
    if event.privacy is not UNSET:
        merged = replace(merged, privacy=_privacy(settings.privacy, event.privacy))
    if event.personal is not UNSET:
        merged = replace(merged, personal=_personal(settings.personal, event.personal))
    if event.scenarios is not UNSET:
        merged = replace(merged, scenarios=_scenarios(settings.scenarios, event.scenarios))
    if event.experiment is not UNSET:
        experiment = experiment_after(settings.experiment, event.experiment, now)
        merged = replace(merged, experiment=experiment)
    elif merged.personal is None:
        merged = replace(merged, experiment=None)
    if merged.personal is not None and merged.privacy is not None:
        raise osm.InputError(
            "invalid_value",
            "a feed cannot have both personal and privacy: one user's list shows what others liked",
        )
    if merged.index not in osm.SEARCHES:
        raise unknown_name("invalid_value", "index", merged.index, osm.SEARCHES)
    if len(encode(merged)) > MAX_RECORD_BYTES:
        raise osm.InputError(
            "limit_exceeded", f"the feed's settings would take more than {MAX_RECORD_BYTES} bytes"
        )
    _check_defaults(merged.select, merged, feed)
    for name, scenario in merged.scenarios.items():
        _check_preset(f"scenario {quote(name)}", scenario, merged, feed)
    if merged.experiment is not None:
        _check_experiment(merged.experiment, merged, feed)
    return merged


def _check_defaults(defaults: osm.Request, settings: Settings, feed: FeedContext) -> None:
    """Run a select on an empty catalogue, so that the library's own checks apply to the fields."""
    check_request(defaults, feed)
    osm.Catalog(index=settings.index).answer(defaults, osm.Extras(now=0))
    if settings.personal is not None:
        actions = checked_actions(settings.personal.actions or {})
        for action in defaults.hide_s if isinstance(defaults.hide_s, dict) else ():
            if action not in actions:
                raise unknown_name("invalid_value", "action in hide_s", action, actions)


def _check_preset(what: str, preset: osm.Request, settings: Settings, feed: FeedContext) -> None:
    try:
        _check_defaults(preset.over(settings.select), settings, feed)
    except osm.InputError as error:
        raise osm.InputError(error.code, f"in {what}: {error}") from None


def _check_experiment(
    experiment: ExperimentSettings, settings: Settings, feed: FeedContext
) -> None:
    if settings.personal is None:
        raise osm.InputError("unsupported", "an experiment needs a personal feed")
    try:
        scenario = scenario_named(experiment.scenario, settings) or osm.Request()
    except osm.InputError as error:
        raise osm.InputError(error.code, f"the experiment needs its scenario: {error}") from None
    for arm in experiment.arms:
        _check_preset(f"arm {quote(arm.name)}", arm.select.over(scenario), settings, feed)


def _scenarios(earlier: dict[str, osm.Request], change: Scenarios | None) -> dict[str, osm.Request]:
    merged = {} if change is None else dict(earlier)
    for name, given in (change or {}).items():
        if given is None:
            merged.pop(name, None)
        else:
            own = merged.get(as_preset_name(name, "a scenario"), osm.Request())
            merged[name] = changed_preset(own, given)
    if len(merged) > MAX_SCENARIOS:
        raise osm.InputError("limit_exceeded", f"a feed may have {MAX_SCENARIOS} scenarios")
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


def _personal(
    earlier: PersonalSettings | None, change: PersonalChange | None
) -> PersonalSettings | None:
    if change is None:
        return None
    merged = _changed(earlier or PersonalSettings(), change)
    if isinstance(change.actions, dict):
        actions = ((earlier and earlier.actions) or {}) | change.actions
        kept = {action: x for action, x in actions.items() if x is not None}
        merged = replace(merged, actions=kept or UNSET)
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
    """The way in which `after` weakens the guarantee, in words for an error, or None.

    The guarantee is (epsilon, delta) for each window, so no other field can weaken it.
    """
    if after is None:
        return "turn it off"
    losses = {
        "unlock it": not after.locked,
        "raise epsilon": after.epsilon > before.epsilon,
        "raise delta": after.delta > before.delta,
        "shorten window_s": after.window_s < before.window_s,
    }
    return next((loss for loss, happens in losses.items() if happens), None)


def _changed(earlier: _Section, change: Struct) -> _Section:
    """A field that `change` omits keeps its value, and a null one takes its default."""
    defaults = {field.name: field.default for field in fields(earlier)}
    given = {name: value for name, value in asdict(change).items() if value is not UNSET}
    return replace(earlier, **{n: defaults[n] if v is None else v for n, v in given.items()})
