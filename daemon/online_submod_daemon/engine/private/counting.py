"""From one feedback event to the job that is kept. Only that event and public state go in."""

from heapq import nlargest

import online_submod as osm
from online_submod.online import jobs
from online_submod_daemon.engine.private.jobs import CountedJob
from online_submod_daemon.engine.schedule.scheduler import Visit
from online_submod_daemon.protocol.limits import MAX_NAME_BYTES

MAX_WANTS = 256
"""Liked items, and topics, that one job keeps. With the list shown, they fit in one record."""

RENT = 0.5
"""Clicks fall only on what is shown, so counting them would keep the first list for ever.

Each shown item therefore pays this share of the list's mean clicks. One that is clicked less
than that falls behind the items that were never tried, and one of those takes its place.
"""


def counted(
    event: Visit,
    user: bytes,
    epoch: int,
    weight: int,
    shown: tuple[str, ...],
    keep_shown: bool,
    catalog: osm.Catalog,
) -> CountedJob:
    """The job with `weight` shared out among its wants, judged against the list `shown`."""
    liked, rent = event.liked, None
    if event.clicked is not None:
        clicks = dict.fromkeys(set(event.clicked).intersection(shown), 1.0)
        if liked is None and event.topics is None:
            rent = int(weight * RENT * len(clicks) / max(len(shown), 1))
        liked = (liked or {}) | clicks
    job = jobs.Job.of(liked, event.topics)
    liked = {item: share for item, share in job.liked.items() if item in catalog}
    topics = {name: w for name, w in job.topics.items() if len(name.encode()) <= MAX_NAME_BYTES}
    return CountedJob(
        user,
        epoch,
        weight,
        reward=min(int(weight * _worth(job, shown, catalog)), weight),
        for_liked=int(weight * job.share) if liked else 0,
        liked=_strongest(liked),
        topics={name: int(weight * share) for name, share in _strongest(topics).items()},
        shown=shown if keep_shown or rent else (),
        rent=rent,
    )


def _worth(job: jobs.Job, shown: tuple[str, ...], catalog: osm.Catalog) -> float:
    if not job.topics:
        return sum(job.gains([(item, {}) for item in shown if item in job.liked]))
    topics_of = catalog.table.topics.get
    return sum(job.gains([(i, topics_of(catalog.row(i)) if i in catalog else {}) for i in shown]))


def _strongest(wants: dict[str, float]) -> dict[str, float]:
    if len(wants) <= MAX_WANTS:
        return wants
    return {name: wants[name] for name in nlargest(MAX_WANTS, wants, key=wants.__getitem__)}
