"""The kernels that order candidates, choose trials and judge a visit, against plain twins."""

import numpy as np
import pytest

from online_submod.personal import COUNT_COLUMNS
from online_submod.personal.advice import distinct, interleaved
from online_submod.personal.hit_rates import hits_of
from online_submod.personal.model.counts import CLICKS, LIKES, TALLIED_AT, VIEWS
from online_submod.personal.model.slots import NONE
from online_submod.personal.study import looked_up
from online_submod.personal.trials import most_hopeful

YEAR_S = 365 * 86_400


@pytest.fixture(params=range(4))
def random(request):
    return np.random.default_rng(request.param)


def test_distinct(random):
    rows, arrivals, scratch = (
        random.integers(50, size=60),
        random.permutation(50),
        np.zeros(50, int),
    )
    assert distinct(rows, arrivals, scratch).tolist() == sorted({*rows}, key=lambda x: -arrivals[x])
    assert not scratch.any()


def test_looked_up(random):
    rows, keys, scratch = random.permutation(50)[:30], random.permutation(50)[:9], np.zeros(50, int)
    given = dict(zip(keys, values := random.normal(size=9), strict=True))
    assert looked_up(rows, keys, values, scratch).tolist() == [given.get(row, 0) for row in rows]
    assert not scratch.any()


@pytest.mark.parametrize(("quota", "k"), [(1, 1), (2, 10), (7, 10), (10, 10)])
@pytest.mark.parametrize("close", [0, 3, 25])
def test_interleaved(random, quota, k, close):
    order, closest = random.permutation(40), random.permutation(40)[:close].copy()
    width = k + 5 * (k - quota) // 2
    left, best = order.tolist(), closest[:width].tolist()
    queue = (best if quota == k else sorted(best, key=left.index)) + closest[width:].tolist()
    merged, moved = [], []
    while left:
        waiting = [each for each in queue if each in left]
        given = sum(each in best or each in moved for each in merged)
        if is_due := waiting and given < (len(merged) + 1) * quota // k:
            moved.append(waiting[0])
        merged.append(waiting[0] if is_due else left[0])
        left.remove(merged[-1])
    found = interleaved(order, closest, quota, k)
    assert [each.tolist() for each in found] == [merged, sorted(moved)]
    assert len({*merged[:k]} & {*closest}) >= min(quota, close)


def test_hits_of(random):
    features = random.integers(-1, 6, (60, 30)).astype(np.float32)
    is_liked = np.arange(60) % 25 == 7
    counts, columns = is_liked | (random.random(60) < 0.7), random.permutation(30)[:20]
    expected = []
    for levels in features.T[columns]:
        order = np.argsort(-levels, kind="stable")
        expected.append(is_liked[order[(counts & (levels > 0))[order]][:10]].any())
    assert hits_of(features, columns, is_liked, counts).tolist() == expected
    assert any(expected) and not all(expected)


@pytest.mark.parametrize("is_closed", [False, True])
def test_most_hopeful(random, is_closed):
    size, visit, rate, draw = 400, 10_000, 0.05, 7
    counts, slots = np.zeros((size, COUNT_COLUMNS)), random.permutation(size)
    counts[:, CLICKS], counts[:, VIEWS] = random.exponential([6, 150], (size, 2)).T
    counts[:, LIKES], counts[:, TALLIED_AT] = random.integers([2, visit], size=(size, 2)).T
    slots[random.random(size) < 0.3] = NONE
    eligible, arrivals = random.random(size) < 0.9, random.permutation(size)
    published = random.random(size) - 5 * YEAR_S * (random.random(size) < 0.5)
    newest, promising = np.argsort(-published)[:256], random.permutation(size)[:200]
    newer = np.zeros(size, np.int64)
    newer[newest] = 1 + np.arange(256)

    own = np.where(slots[:, None] == NONE, 0, counts[slots])
    kept = 0.5 ** ((visit - own[:, TALLIED_AT]) / 20_000)
    likely = own[:, CLICKS] * kept + 1
    lifts = (likely + 1.5 * np.sqrt(likely)) / (np.floor(2 * rate * own[:, VIEWS] * kept) / 2 + 1)
    bounds = lifts * (1 + 4 / np.sqrt(np.where(newer, newer, 256)))
    is_hopeful = eligible & ((arrivals + draw) % 4 == 0) & (published > -YEAR_S)
    is_hopeful &= (lifts > 1) & (likely < 20) & (is_closed | (own[:, LIKES] == 0))
    rows = [row for row in {*newest, *promising} if is_hopeful[row]]
    expected = sorted(rows, key=lambda row: (-bounds[row], -arrivals[row]))
    by_row, terms = (eligible, arrivals, newer, slots, published), (visit, rate, is_closed)
    for count in (1, 11, 200):
        found = most_hopeful((newest, promising), by_row, counts, terms, draw, count)
        assert found.tolist() == expected[:count] != []
