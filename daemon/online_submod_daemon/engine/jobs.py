"""A `feedback` event as a job: the paper's word for one visit that a schedule learns from."""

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
    """The fields of a `feedback` event that a scheduler reads. It is never given a blank job.

    `time` is when the visit happened. In a private feed that may be ahead of the clock, which
    feedback does not move there. Jobs travel in packs, so the fields' names are a stored format.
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
        """An estimate from above of the memory that a learner needs to keep the job."""
        size = 400
        for names in (self.liked, self.topics, self.clicked):
            if names:
                size += 400 * len(names) + sum(map(len, names))
        return size


class PersonalJob(Struct, frozen=True, array_like=True, gc=False):
    """Feedback to a personal feed, in both of its readings as a job.

    If its `request_id` names a schedule that the feed remembers, the user saw that schedule, and
    the job is `after_schedule`. Otherwise the user saw a personal list, and the job is
    `after_list`, in which clicks count as likes. Only the home shard remembers schedules, so it
    chooses.
    """

    after_schedule: FeedbackJob | None
    after_list: FeedbackJob

    @classmethod
    def of(cls, job: FeedbackJob, likes: dict[str, float], has_actions: bool) -> "PersonalJob":
        after_list = FeedbackJob(None, None, likes, job.topics, None, job.time)
        if job.request_id is None:
            return cls(None, after_list)
        clicked = job.clicked
        if has_actions:
            clicked = [id for id in likes if id not in (job.liked or ())]
        return cls(replace(job, user=None, clicked=clicked), after_list)

    @property
    def nbytes(self) -> int:
        return self.after_list.nbytes + (self.after_schedule.nbytes if self.after_schedule else 0)

    @property
    def is_blank(self) -> bool:
        return not (self.after_schedule or self.after_list.liked or self.after_list.topics)

    def with_only(self, first_judged: Collection[str]) -> "PersonalJob":
        """Keep only these likes in `after_list`, where a user's repeated like must not count."""
        liked = {id: x for id, x in (self.after_list.liked or {}).items() if id in first_judged}
        return PersonalJob(self.after_schedule, replace(self.after_list, liked=liked))

    def for_scheduler(self, remembers: Callable[[str], bool]) -> FeedbackJob | None:
        """The reading that applies, or None if a scheduler could learn nothing from it."""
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
