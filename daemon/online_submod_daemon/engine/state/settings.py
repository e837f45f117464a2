"""A feed's settings, with every id as text."""

from functools import cached_property
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

import online_submod as osm
from online_submod_daemon.protocol.limits import MAX_ARMS, MAX_SHARDS


def version_with(request: osm.Request) -> Literal[2, 3]:
    """The format version of a record that holds the request.

    Release 0.2.0 reads version 2, and would drop these fields without notice.
    """
    return 2 if (request.recent, request.taste, request.hide_s) == (None,) * 3 else 3


class ScheduleSettings(Struct, frozen=True, kw_only=True):
    """The size of the schedule. With a `budget`, `slots` does not apply."""

    slots: int = 10
    budget: float | None = None
    hard_cap: bool = True


class PrivacySettings(osm.PrivacyTerms, frozen=True, kw_only=True):
    """Once `locked`, no `configure` can weaken the terms."""

    locked: bool | UnsetType = UNSET  # False, and left out of the stored record.


class PersonalSettings(osm.Retention, frozen=True, kw_only=True):
    """`actions` has the strengths of the feed's custom actions. Unset fields are not stored."""

    actions: dict[str, float] | UnsetType = UNSET
    shards: Annotated[int, Meta(ge=1, le=MAX_SHARDS)] | UnsetType = UNSET


class ArmSettings(Struct, frozen=True):
    name: str
    share: Annotated[float, Meta(gt=0, lt=1)]
    external: bool
    select: osm.Request


class ExperimentSettings(Struct, frozen=True):
    """Only feedback that is dated at or after `started`, by the feed's clock, is counted."""

    name: str
    started: float
    scenario: str | None
    arms: Annotated[list[ArmSettings], Meta(min_length=2, max_length=MAX_ARMS)]

    def covers(self, scenario: str | None) -> bool:
        return self.scenario in (None, scenario)


class Settings(Struct, frozen=True, omit_defaults=True, kw_only=True, dict=True):
    """What all the `configure` events of a feed add up to."""

    select: osm.Request = osm.Request()
    index: str = "certified"
    schedule: ScheduleSettings = ScheduleSettings()
    privacy: PrivacySettings | None = None
    personal: PersonalSettings | None = None
    scenarios: dict[str, osm.Request] = {}
    experiment: ExperimentSettings | None = None

    @property
    def version(self) -> Literal[2, 3]:
        is_revised = self.personal and (self.personal.actions or self.personal.shards)
        return 3 if is_revised or self.scenarios or self.experiment else version_with(self.select)

    @property
    def shards(self) -> int:
        return (self.personal and self.personal.shards) or 1

    @cached_property
    def rules(self) -> osm.Rules:
        """The size and the rules that the feed's schedules must keep to."""
        size = self.schedule
        return osm.Rules(
            size.slots, size.budget, size.hard_cap, request=self.select.for_schedules()
        )
