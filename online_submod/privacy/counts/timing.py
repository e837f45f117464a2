"""When to release counts. Each release adds the same noise, however few users it holds."""

from msgspec import Struct

from online_submod.privacy.counts.histogram import Noisy

_SIGNAL = 2.0  # What a listed item should earn in a release, in deviations of the noise.
# The prior of the share of users who like a listed item, and its weight in users for each unit of
# the noise's deviation.
_PRIOR_SHARE, _PRIOR_USERS = 0.02, 100
_KEEP = 0.9
_SURE = 3.0  # A head count must be this many deviations of its own noise above 0.


class ReleaseTiming(Struct, array_like=True):
    """Decides from noisy figures alone whether enough users are waiting for a release.

    `waiting` is the head count since the last release, which was at time `since`, and `variance` is
    that of its noise. `users` and `earned` are decaying sums over past releases: their head counts,
    and the mean count of an item on the list that was drawn before each.
    """

    since: float | None = None
    waiting: float = 0.0
    variance: float = 0.0
    users: float = 0.0
    earned: float = 0.0

    def count(self, heads: Noisy) -> None:
        self.waiting += heads.counts.item()
        self.variance += heads.deviation**2

    def has_enough_users(self, deviation: float) -> bool:
        """Whether a listed item is expected to earn `_SIGNAL` deviations of a release's noise."""
        prior = _PRIOR_USERS * deviation
        share = (max(self.earned, 0) + _PRIOR_SHARE * prior) / (max(self.users, 0) + prior)
        return self.waiting >= max(_SIGNAL * deviation / share, _SURE * self.variance**0.5)

    def restart(self, now: float, earned: float | None) -> None:
        """Note a release. `earned` is None if there was no earlier list to earn anything."""
        if earned is not None:
            self.users = self.users * _KEEP + self.waiting
            self.earned = self.earned * _KEEP + earned
        self.since, self.waiting, self.variance = now, 0.0, 0.0
