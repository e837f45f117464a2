"""After `warm_up`, no call has to compile a kernel. It runs in a process of its own."""

import sys

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

import online_submod as osm
from tests.support.commands import ROOT, run
from tests.support.engine import Driver, select, upsert
from tests.support.events import START, event_stream


def signatures():
    modules = [each for name, each in sys.modules.items() if name.startswith("online_submod")]
    kernels = [x for each in modules for x in vars(each).values() if isinstance(x, Dispatcher)]
    return {(kernel.__name__, str(kinds)) for kernel in kernels for kinds in kernel.signatures}


def live_traffic():
    random, driver = np.random.default_rng(0), Driver()
    driver.send(*event_stream(7, 100, ("certified", "clicks", "private")))
    driver.send({"type": "configure", "personal": {}})
    vectors = random.standard_normal((4200, 256)).round(2)
    driver.send(*(upsert(id, vector, score=id % 2) for id, vector in enumerate(vectors)))
    for turn in range(4):
        for visit in range(100):
            ids, user = random.integers(4200, size=9).tolist(), visit % 20
            wants = [{"liked": ids}, {"clicked": ids[:1], "seen": ids}, {"disliked": ids}][
                visit % 3
            ]
            driver.send({"type": "feedback", "user": user} | wants, timestamp=START + turn)
        requests = [select(user=user) for user in range(30)] + [select(), {"type": "schedule"}]
        requests += [select(query=vectors[0].tolist(), weights=each) for each in (None, {})]
        assert {answer["type"] for answer in driver.send(*requests)} == {"decision"}
        for request in requests[-6:]:
            driver.send(request)
        driver.restart()


def personal_traffic():
    """From Python, where times may be integers, and on catalogues down to one item."""
    for size, has_vectors in [(1, False), (2, True), (3, False), (60, True)]:
        random, catalog = np.random.default_rng(size), osm.Catalog()
        for id in range(size):
            vector = random.standard_normal(4) if has_vectors else None
            catalog.upsert(id, vector, groups={"kind": id % 3}, published_at=id)
        feed = osm.PersonalFeed(catalog, osm.Retention(max_age_s=10**6), {"cart": 0.5})
        for visit in range(60):
            ids, user = random.integers(size, size=3).tolist(), visit % 7
            field = ["liked", "clicked", "seen", "disliked", "undo"][visit % 5]
            now = 1000 * (visit - 5 * (visit % 4 == 3))
            feed.learn(user, **{field: ids[:2]}, actions={"cart": ids[2:]}, now=now)
            feed.select(user, hide_s=[None, 0, {"cart": 5}][visit % 3], explain=True, now=now)
            feed.select(recent=ids, taste=0.5, max_per_group={"kind": 1})
            feed.select(like=ids[:1])
        catalog.delete(0)
        feed.merge(0, 1, now=60_000)
        feed.forget(2)
        feed.retention = osm.Retention(max_length=1)
        feed.trim()
        feed.select(0)


@pytest.mark.slow
def test_live_traffic_needs_no_other_kernel():
    assert run(sys.executable, "-m", "tests.library.test_warmup", cwd=ROOT).stdout == "[]\n"


if __name__ == "__main__":
    osm.warm_up()
    warm = signatures()
    personal_traffic()
    live_traffic()
    print(sorted(signatures() - warm))
