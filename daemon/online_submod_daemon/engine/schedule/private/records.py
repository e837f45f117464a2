"""A feed's private learner: how it is resumed from state records, and written to them."""

from collections.abc import Iterator, Mapping

import online_submod as osm
from online_submod.privacy import Accountant, Release
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.jobs import FeedbackJob
from online_submod_daemon.engine.records import Changes
from online_submod_daemon.engine.schedule.private.pages import JobPages, stored_jobs
from online_submod_daemon.engine.schedule.private.remembered import Remembered
from online_submod_daemon.engine.schedule.scheduler import CurvePoint, ScheduleReport
from online_submod_daemon.engine.state import storage
from online_submod_daemon.engine.state.memory import Size
from online_submod_daemon.engine.state.settings import PrivacySettings, Settings

# A job takes over 16 bytes, so this is reached before the learner's own limit on a window's jobs.
MAX_WINDOW_BYTES = 256 << 20

_PUBLIC = b"b"


class _StoredAccountant(Accountant):
    terms: PrivacySettings


class _Public(storage.Revised):
    """All that is public: the accounts, the items drawn (latest draw first) and the releases."""

    accountant: _StoredAccountant
    order: list[str]
    curve: list[CurvePoint]


class _Spent(storage.Stored):
    """The ledger that a dropped feed leaves to the next feed of its name."""

    accountant: _StoredAccountant


_decode_public, _decode_spent = storage.decoder(_Public), storage.decoder(_Spent)


class PrivateRecords:
    """The `learner` with its records. A new feed has no `learner` until its first `configure`."""

    def __init__(
        self, context: FeedContext, settings: Settings, records: Mapping[bytes, bytes]
    ) -> None:
        self._context, self._pages = context, JobPages()
        self._opened = self._changed = False
        if records:
            stored = _decode_public(records[_PUBLIC])
            rules = osm.Rules() if settings.privacy is None else settings.rules
            self._open(rules, stored.accountant.terms, 0.0, records)
            releases = [Release(p.time, p.reward, p.hindsight, p.regret) for p in stored.curve]
            self.learner.resume(stored.accountant, stored.order, releases, stored_jobs(records))
            self._version = stored.version
            self._pages.adopt(records)

    def size(self) -> Size:
        if not self._opened:
            return Size(0)
        return Size(self._remembered.nbytes, self.learner.nbytes + self._pages.nbytes)

    def configure(self, rules: osm.Rules, terms: PrivacySettings, now: float) -> None:
        if not self._opened:
            self._open(rules, terms, now, {})
            spent = self._context.ledgers.get(self._context.name)
            if spent is not None:
                self.learner.resume(_decode_spent(spent).accountant)
            self._version = storage.version_for(spent)
        if terms.method == "counts":
            self._version = 2
        self.learner.configure(rules, terms)
        self._changed = True

    def advance(self, now: float) -> None:
        if self._context.privacy_key and self.learner.advance(now):
            self._changed = True
            self._remembered.count_bytes()

    def check_room(self, job: FeedbackJob) -> None:
        if self._pages.size(self.learner.window_at(job.time)) >= MAX_WINDOW_BYTES:
            raise osm.InputError(
                "limit_exceeded",
                f"a privacy window holds at most {MAX_WINDOW_BYTES >> 20} MiB of feedback; "
                "shorten window_s, lower max_per_user, or send a fixed sample of the users",
            )
        self._context.memory.require_private(job.nbytes)

    def forfeit(self) -> bytes:
        """The ledger as a `_Spent` record, for a feed that is being dropped.

        The feed loses its jobs, and with them its users' caps. The same users may then count again,
        so the next feed of that name inherits what was spent.
        """
        self.learner.accountant.forfeit()
        return storage.encode((storage.VERSION, self.learner.accountant))

    def report(self) -> ScheduleReport:
        accountant, curve = self.learner.accountant, self._curve()
        report = ScheduleReport(
            epsilon_spent=accountant.epsilon_spent,
            epsilon_limit=accountant.epsilon_limit,
            epsilon_total=accountant.epsilon_total,
            noise_share=self.learner.noise_share,
            curve=curve,
        )
        if not curve:
            return report
        _, _, reward, hindsight, regret = curve[-1]
        gap = None if hindsight is None else hindsight - reward
        return report._replace(reward=reward, hindsight=hindsight, regret=regret, gap=gap)

    def changes(self) -> Changes:
        changes = self._pages.changes()
        if self._changed:
            changes[_PUBLIC], self._changed = self._encode_public(), False
            changes |= self._remembered.changes()
        return changes

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        yield _PUBLIC, self._encode_public()
        yield from self._remembered.dump().items()
        yield from self._pages.dump()

    def _open(
        self, rules: osm.Rules, terms: PrivacySettings, now: float, records: Mapping[bytes, bytes]
    ) -> None:
        feed, self._opened = self._context, True
        self.learner = osm.PrivateLearner(
            feed.catalog,
            rules,
            terms,
            feed.privacy_key or None,  # Without one, `advance` never draws.
            now=now,
            name=feed.name,
            max_length=feed.limits.max_k,
            store=self._pages,
        )
        self._remembered = Remembered(self.learner, records)

    def _curve(self) -> tuple[CurvePoint, ...]:
        return tuple(CurvePoint(each.time, None, *each[1:]) for each in self.learner.releases)

    def _encode_public(self) -> bytes:
        learner = self.learner
        return storage.encode((self._version, learner.accountant, learner.order, self._curve()))
