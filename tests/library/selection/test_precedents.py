"""A list that is served from a precedent is still the one that exact greedy picks."""

import numpy as np
import pytest

import online_submod as osm
from online_submod.selection import precedents
from tests.support.exact_greedy import ExactGreedy


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_requests_that_come_again_amid_writes(seed, monkeypatch):
    monkeypatch.setattr(precedents, "COSTLY", 0)
    random, catalog, items, served = np.random.default_rng(seed), osm.Catalog(), {}, 0
    rules = [{}, {"max_per_group": {"by": 2}}, {"spacing": {"by": 3}}, {"max_similarity": 0.2}]
    for turn in range(400):
        id = f"i{turn if turn < 300 else random.integers(320)}"
        if turn >= 300 and random.random() < 0.3:
            catalog.delete(id), items.pop(id, None)
        else:
            by = {"by": str(random.integers(4))}
            items[id] = {"vector": random.standard_normal(8, np.float32), "groups": by}
            catalog.upsert(id, **items[id])
            if turn % 2:
                catalog.load([catalog.get(id)])
        if turn >= 300:
            left_out = [f"i{n}" for n in random.integers(320, size=9)]
            request = {"k": 5, "exclude": left_out} | rules[(seed + turn // 20) % 4]
            selection = catalog.select(explain=True, **request)
            assert selection.ids == ExactGreedy(items, **request).picks()
            assert selection.explanation.top_k == [id for id in items if id not in left_out][:5]
            served += selection.shortlist < 30
    assert 30 < served < 95
