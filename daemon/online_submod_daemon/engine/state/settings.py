"""A feed's settings, with every id as text."""

from functools import cached_property

from msgspec import UNSET, Struct, UnsetType

import online_submod as osm


class ScheduleSettings(Struct, frozen=True, kw_only=True):
    """The size of the schedule. With a `budget`, `slots` does not apply."""

    slots: int = 10
    budget: float | None = None
    hard_cap: bool = True


class PrivacySettings(osm.PrivacyTerms, frozen=True, kw_only=True):
    """Once `locked`, no `configure` can weaken the terms."""

    locked: bool | UnsetType = UNSET  # False, and left out of the stored record.


class Settings(Struct, frozen=True, omit_defaults=True, kw_only=True, dict=True):
    """What all the `configure` events of a feed add up to."""

    select: osm.Request = osm.Request()
    index: str = "certified"
    schedule: ScheduleSettings = ScheduleSettings()
    privacy: PrivacySettings | None = None
    personal: osm.Retention | None = None

    @cached_property
    def rules(self) -> osm.Rules:
        """What binds the feed's schedules."""
        size = self.schedule
        return osm.Rules(
            size.slots, size.budget, size.hard_cap, request=self.select.for_schedules()
        )
