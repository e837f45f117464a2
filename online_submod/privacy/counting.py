"""Turns one visit into the job that is kept. The job depends only on it and on public state."""

import hashlib
from collections.abc import Iterable
from heapq import nlargest

from online_submod.catalog.catalog import Catalog
from online_submod.inputs import checks
from online_submod.online.jobs import Job, Wants
from online_submod.privacy.jobs import CountedJob
from online_submod.store.table import Id

MAX_WANTS = 256
"""The most liked items, and the most topics, that a job keeps, so that its record is small."""
MAX_TOPIC_BYTES = 1024

EXPOSURE_PENALTY = 0.5
"""Clicks fall only on what is shown, so counting them would keep the first list for ever.

Each shown item is therefore charged this share of the list's mean clicks. An item that is clicked
less than that falls behind the items that were never tried, and one of those replaces it.
"""


def pseudonym(learner: str, user: object) -> bytes:
    """Hash a user's name. The hash has no key, or a new secret would renew everyone's allowance."""
    return hashlib.blake2b(f"{learner}\0{user}".encode(), digest_size=16).digest()


def counted(
    catalog: Catalog,
    user: bytes,
    epoch: int,
    weight: int,
    shown: tuple[Id, ...],
    liked: Wants | None = None,
    topics: Wants | None = None,
    clicked: Iterable[Id] | None = None,
) -> CountedJob:
    """The job with `weight` shared out among its wants, judged against the list `shown`."""
    penalty = None
    if clicked is not None:
        clicks = dict.fromkeys(set(checks.several(clicked)).intersection(shown), 1.0)
        if liked is None and topics is None:
            penalty = int(weight * EXPOSURE_PENALTY * len(clicks) / max(len(shown), 1))
        liked = Job.of(liked).liked | clicks
    job = Job.of(liked, topics)
    live = {item: share for item, share in job.liked.items() if item in catalog}
    short = {name: w for name, w in job.topics.items() if len(name.encode()) <= MAX_TOPIC_BYTES}
    return CountedJob(
        user,
        epoch,
        weight,
        reward=min(int(weight * _worth(job, shown, catalog)), weight),
        for_liked=int(weight * job.share) if live else 0,
        liked=_strongest(live),
        topics={name: int(weight * share) for name, share in _strongest(short).items()},
        shown=shown,
        penalty=penalty,
    )


def _worth(job: Job, shown: tuple[Id, ...], catalog: Catalog) -> float:
    if not job.topics:
        return sum(job.gains([(item, {}) for item in shown if item in job.liked]))
    topics_of = catalog.table.topics.get
    return sum(job.gains([(i, topics_of(catalog.row(i)) if i in catalog else {}) for i in shown]))


def _strongest(wants: dict[Id, float]) -> dict[Id, float]:
    if len(wants) <= MAX_WANTS:
        return wants
    return {name: wants[name] for name in nlargest(MAX_WANTS, wants, key=wants.__getitem__)}
