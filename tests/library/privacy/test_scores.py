"""Whole-number gains, against the definition of a job."""

from random import Random

import numpy as np
import pytest

import online_submod as osm
from online_submod.online import jobs
from online_submod.privacy.counting import MAX_WANTS, counted
from online_submod.privacy.jobs import ALLOWANCE, WindowJobs
from online_submod.privacy.scores import RetainedJobs
from tests.support.private_feed import wants

NAMES = [f"i{number}" for number in range(8)]


def kept(catalog, shown=(), liked=None, topics=None):
    return counted(catalog, b"u", 0, ALLOWANCE, shown, liked, topics)


@pytest.mark.parametrize("as_published", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_gains_are_differences_of_the_jobs_worth(seed, as_published):
    random, catalog, window, told = Random(seed), osm.Catalog(), WindowJobs(), []
    for name in random.sample(NAMES, len(NAMES)):
        catalog.upsert(name, topics={topic: random.random() for topic in random.sample("wxy", 2)})
    for _ in range(40):
        fields, shown = wants(random), tuple(random.sample(NAMES, random.randrange(5)))
        fields.pop("clicked", None)
        told.append((jobs.Job.of(**fields), shown))
        window.add(kept(catalog, shown, **fields))
    chosen = np.arange(40) % 4 > 0
    told = [pair for pair, keep in zip(told, chosen, strict=True) if keep]
    scores = RetainedJobs(catalog.table, [(window.columns(), chosen)], np.ones(8), as_published)

    def worth(job, ids):
        return sum(job.gains([(name, catalog.get(name).topics) for name in dict.fromkeys(ids)]))

    picks = random.sample(NAMES, 6)
    for slot, pick in enumerate(picks):
        open_names = picks[slot:]
        before = [(job, shown[:slot] if as_published else picks[:slot]) for job, shown in told]
        expected = [
            sum(worth(job, [*ids, name]) - worth(job, ids) for job, ids in before)
            for name in open_names
        ]
        gains = scores.marginal_gains(catalog.table.rows_of(open_names))
        assert np.array_equal(gains, gains.astype(np.int64))
        assert gains / ALLOWANCE == pytest.approx(expected, abs=1e-5)
        scores.add(catalog.row(pick))
    if not as_published:
        total = sum(worth(job, picks) for job, _ in told)
        assert scores.value / ALLOWANCE == pytest.approx(total, abs=1e-5)


def test_a_long_job_keeps_its_strongest_wants():
    catalog, liked = osm.Catalog(), {str(number): number / 999 for number in range(999)}
    for name in liked:
        catalog.upsert(name)
    assert set(kept(catalog, liked=liked).liked) == set(list(liked)[-MAX_WANTS:])
