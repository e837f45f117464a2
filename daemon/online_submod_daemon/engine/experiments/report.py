"""The report on an experiment, with warnings if its result cannot be trusted."""

from collections.abc import Iterator

from msgspec import UNSET

import online_submod as osm
from online_submod_daemon.engine.experiments.tallies import Tallies
from online_submod_daemon.engine.state.settings import ExperimentSettings, Settings
from online_submod_daemon.protocol.outputs import ArmReport, Experiment, ExperimentWarning
from online_submod_daemon.protocol.values import quote

_USERS_TO_JUDGE = 200  # With fewer, an arm may lack visits, or have one busy user, by chance.


def report(feed: str, request_id: str | None, settings: Settings, tallies: Tallies) -> Experiment:
    if (experiment := settings.experiment) is None:
        return Experiment(feed=feed, request_id=request_id, name=None, arms={}, warnings=[])
    sums = tallies.sums(experiment)
    lifts = [None, *(osm.lift(sums[0], arm, len(sums) - 1) for arm in sums[1:])]
    arms = {
        arm.name: ArmReport(users=own.users, visits=own.visits, rate=own.rate, lift=lift or UNSET)
        for arm, own, lift in zip(experiment.arms, sums, lifts, strict=True)
    }
    warnings = list(_warnings(experiment, sums))
    if settings.personal and len(tallies) >= settings.personal.max_users:
        message = "the experiment has personal.max_users users, and counts no new ones"
        warnings.append(ExperimentWarning("full", message))
    return Experiment(
        feed=feed, request_id=request_id, name=experiment.name, arms=arms, warnings=warnings
    )


def _warnings(
    experiment: ExperimentSettings, sums: list[osm.ArmSums]
) -> Iterator[ExperimentWarning]:
    users, shares = [own.users for own in sums], [arm.share for arm in experiment.arms]
    if osm.is_split_uneven(users, shares):
        split = ", ".join(
            f"{quote(arm.name)} has {count / sum(users):.1%} for a share of {arm.share:.1%}"
            for arm, count in zip(experiment.arms, users, strict=True)
        )
        yield ExperimentWarning(
            "uneven_split",
            f"users do not split as the shares say: {split}. Some arm's feedback is missing, "
            "so do not trust the lift",
        )
    for arm, own in zip(experiment.arms, sums, strict=True):
        if own.users >= _USERS_TO_JUDGE and not own.visits:
            message = f"arm {quote(arm.name)} has clicks and no visits; send seen for its lists"
            yield ExperimentWarning("no_visits", message)
        elif own.users >= _USERS_TO_JUDGE and own.is_dominated:
            message = f"a few users make most visits of arm {quote(arm.name)}; forget any bots"
            yield ExperimentWarning("dominated", message)
