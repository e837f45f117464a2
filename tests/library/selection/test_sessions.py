"""When a session's relevance scale is fixed."""

import pytest

import online_submod as osm


@pytest.mark.parametrize(
    ("early", "rules"), [([], {}), ([50], {}), ([50, 50], {}), ([0, 100], {"candidates": []})]
)
def test_a_page_that_finds_no_spread_leaves_the_scale_open(early, rules):
    catalog, session = osm.Catalog(), osm.Session()
    for id, score in enumerate(early):
        catalog.upsert(id, [0, 0, 0, 1], score=score)
    catalog.select(diversity=0.1, session=session, **rules)
    for id in range(len(early)):
        catalog.delete(id)
    catalog.upsert("best", [1, 0, 0, 0], score=100)
    catalog.upsert("second", [0.6, 0.8, 0, 0], score=99)
    catalog.upsert("junk", [0, 0, 1, 0], score=0)
    assert catalog.select(k=2, diversity=1, session=session).ids == ["best", "second"]
    terms = session.terms
    catalog.upsert("viral", [1, 1, 1, 0], score=1e6)
    catalog.select(session=session)
    assert session.terms == terms
