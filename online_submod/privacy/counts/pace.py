"""When to release counts. Each release adds the same noise, however few users it holds."""

from msgspec import Struct

from online_submod.privacy.counts.histogram import Noisy

_SIGNAL = 2.0  # What a listed item should earn in a release, in deviations of the noise.
_PRIOR_SHARE, _PRIOR_USERS = 0.02, 100  # The second is in deviations too.
_KEEP = 0.9
_SURE = 3.0  # Deviations by which a head count must exceed nobody.


class Pace(Struct, array_like=True):
    """Noisy figures only. `waiting` users have sent feedback `since` the last release.

    In past releases, `users` gave `earned` to each item of the list that was drawn before.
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
        prior = _PRIOR_USERS * deviation
        share = (max(self.earned, 0) + _PRIOR_SHARE * prior) / (max(self.users, 0) + prior)
        return self.waiting >= max(_SIGNAL * deviation / share, _SURE * self.variance**0.5)

    def restart(self, now: float, earned: float | None) -> None:
        """`earned` is None if there was no list to earn it."""
        if earned is not None:
            self.users = self.users * _KEEP + self.waiting
            self.earned = self.earned * _KEEP + earned
        self.since, self.waiting, self.variance = now, 0.0, 0.0
