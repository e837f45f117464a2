"""A visit, as the schedule learns from it."""

from collections.abc import Callable, Collection

from msgspec import Struct
from msgspec.structs import replace

import online_submod as osm
from online_submod.personal import Shares
from online_submod.request import as_shares
from online_submod_daemon.engine.state.storage import encode
from online_submod_daemon.protocol.events import Feedback
from online_submod_daemon.protocol.limits import MAX_LABELS_BYTES, MAX_WANTED_TOPICS_BYTES
from online_submod_daemon.protocol.values import optional_name


class FeedbackJob(Struct, frozen=True, gc=False):
    """A `feedback` event. A scheduler gets it only with `liked`, `topics` or `clicked`.

    `time` is when it happened. In a private feed that may be ahead of the clock, which
    feedback does not move there.
    """

    user: str | None
    request_id: str | None
    liked: dict[str, float] | None
    topics: dict[str, float] | None
    clicked: list[str] | None
    time: float

    @classmethod
    def of(cls, event: Feedback, time: float) -> "FeedbackJob":
        return cls(
            optional_name(event.user, "user"),
            optional_name(event.request_id, "request_id"),
            None if event.liked is None else as_shares(event.liked),
            None if event.topics is None else _wanted_topics(event.topics),
            None if event.clicked is None else list(map(str, event.clicked)),
            time,
        )

    @property
    def is_blank(self) -> bool:
        return self.liked is None and self.topics is None and self.clicked is None

    @property
    def nbytes(self) -> int:
        """About the most memory that a learner needs to keep it."""
        size = 400
        for names in (self.liked, self.topics, self.clicked):
            if names:
                size += 400 * len(names) + sum(map(len, names))
        return size


class PersonalJob(Struct, frozen=True, array_like=True, gc=False):
    """A visit to a personal feed. Unless it names a schedule, it saw a personal list.

    Only the feed's home knows its schedules, so this has the job for either case.
    """

    after_schedule: FeedbackJob | None
    after_list: FeedbackJob
    """Its clicks count as likes."""

    @classmethod
    def of(cls, visit: FeedbackJob, likes: dict[str, float], has_actions: bool) -> "PersonalJob":
        after_list = FeedbackJob(None, None, likes, visit.topics, None, visit.time)
        if visit.request_id is None:
            return cls(None, after_list)
        clicked = visit.clicked
        if has_actions:
            clicked = [id for id in likes if id not in (visit.liked or ())]
        return cls(replace(visit, user=None, clicked=clicked), after_list)

    @property
    def nbytes(self) -> int:
        return self.after_list.nbytes + (self.after_schedule.nbytes if self.after_schedule else 0)

    @property
    def is_blank(self) -> bool:
        return not (self.after_schedule or self.after_list.liked or self.after_list.topics)

    def with_only(self, news: Collection[str]) -> "PersonalJob":
        """After a list, a like counts only the first time that this user gives it."""
        liked = {id: x for id, x in (self.after_list.liked or {}).items() if id in news}
        return PersonalJob(self.after_schedule, replace(self.after_list, liked=liked))

    def for_scheduler(self, remembers: Callable[[str], bool]) -> FeedbackJob | None:
        """None if it teaches nothing."""
        if (job := self.after_schedule) and remembers(job.request_id or ""):
            return None if job.is_blank else job
        return self.after_list if self.after_list.liked or self.after_list.topics else None


def _wanted_topics(given: Shares) -> dict[str, float]:
    """A learner stores a record for each topic and one for the whole job, so both have a limit."""
    topics = as_shares(given)
    size = len(encode(topics))
    if size > MAX_LABELS_BYTES and (
        size > MAX_WANTED_TOPICS_BYTES or max(map(len, map(str.encode, topics))) > MAX_LABELS_BYTES
    ):
        raise osm.InputError(
            "limit_exceeded",
            f"a topic's name may take {MAX_LABELS_BYTES} bytes, and the topics of one feedback "
            f"{MAX_WANTED_TOPICS_BYTES} together",
        )
    return topics
