"""The defaults under a select's own fields: its arm's, then its scenario's, then the feed's."""

from typing import NamedTuple

from msgspec.structs import replace

import online_submod as osm
from online_submod.personal import user_key
from online_submod_daemon.engine.experiments.tallies import arm_of
from online_submod_daemon.engine.state.settings import ArmSettings, Settings
from online_submod_daemon.protocol.events import Select
from online_submod_daemon.protocol.refusals import unknown_name


class Preset(NamedTuple):
    """All the defaults of one select, merged, and the user's arm if an experiment applies."""

    defaults: osm.Request
    arm: ArmSettings | None = None

    @property
    def arm_name(self) -> str | None:
        return None if self.arm is None else self.arm.name

    @property
    def is_external(self) -> bool:
        return self.arm is not None and self.arm.external


def preset_for(event: Select, settings: Settings, with_arm: bool = True) -> Preset:
    chosen = scenario_named(event.scenario, settings)
    experiment, arm = settings.experiment, None
    if with_arm and experiment and event.user is not None and experiment.covers(event.scenario):
        arm = experiment.arms[arm_of(experiment, user_key(event.user))]
        chosen = arm.select.over(chosen or osm.Request())
    defaults, weights = settings.select, settings.select.weights
    # The feed's weight for `personal` is tuned for users' lists, and would drown a search.
    if weights and "personal" in weights:
        asked = event if chosen is None else event.over(chosen)
        if _is_anonymous_search(asked, defaults):
            defaults = replace(defaults, weights={**weights, "personal": None})
    return Preset(defaults if chosen is None else chosen.over(defaults), arm)


def _is_anonymous_search(asked: osm.Request, defaults: osm.Request) -> bool:
    directions = asked.query, asked.text, asked.like, defaults.query, defaults.text
    return asked.user is None and asked.recent is None and any(x is not None for x in directions)


def scenario_named(name: str | None, settings: Settings) -> osm.Request | None:
    """The scenario's fields, or None for no name. An unknown name is refused."""
    if name is None:
        return None
    if name in settings.scenarios:
        return settings.scenarios[name]
    if not settings.scenarios:
        raise osm.InputError("invalid_value", "the feed has no scenarios; configure them first")
    raise unknown_name("invalid_value", "scenario", name, settings.scenarios)
