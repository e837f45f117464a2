"""From the `experiment` of a `configure` event to the feed's setting."""

import math

from msgspec.structs import replace

import online_submod as osm
from online_submod_daemon.engine.state.settings import ArmSettings, ExperimentSettings
from online_submod_daemon.protocol.events import ExperimentChange
from online_submod_daemon.protocol.values import as_preset_name, changed_preset, quote

_SHARES_WITHIN = 0.011  # The tolerance on their sum, which admits three arms of 0.33.
_LEAST_SHARE = 0.001


def experiment_after(
    earlier: ExperimentSettings | None, change: ExperimentChange | None, now: float
) -> ExperimentSettings | None:
    """The experiment that runs after `change`.

    Repeating the running experiment changes nothing, and a new name starts a new one.
    """
    if change is None:
        return None
    arms = []
    for (name, arm), share in zip(change.arms.items(), _shares(change), strict=True):
        fields = changed_preset(osm.Request(), arm)
        if arm.external and fields.given():
            message = f"arm {quote(name)} is external, so it takes no fields of select"
            raise osm.InputError("invalid_value", message)
        arms.append(ArmSettings(as_preset_name(name, "an arm"), share, arm.external, fields))
    name = as_preset_name(change.name, "an experiment")
    experiment = ExperimentSettings(name, now, change.scenario, arms)
    if earlier is None or earlier.name != name:
        return experiment
    if replace(experiment, started=earlier.started) != earlier:
        raise osm.InputError(
            "invalid_value",
            f"experiment {quote(name)} is running with other arms, shares or scenario, and a "
            "change would spoil its result; give the new one another name",
        )
    return earlier


def _shares(change: ExperimentChange) -> list[float]:
    """Each arm's share. The arms that give none split the remainder equally."""
    given = [arm.share for arm in change.arms.values() if arm.share is not None]
    left, others = 1 - math.fsum(given), len(change.arms) - len(given)
    if (left < others * _LEAST_SHARE) if others else abs(left) > _SHARES_WITHIN:
        total = f"the shares that are given add up to {1 - left:g}"
        raise osm.InputError("invalid_value", f"{total}; those of all arms must add up to 1")
    if not others:
        return [share / (1 - left) for share in given]
    return [left / others if arm.share is None else arm.share for arm in change.arms.values()]
