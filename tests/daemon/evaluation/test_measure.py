"""The measure, against the library and against brute force."""

from collections import Counter, defaultdict

import numpy as np
import pytest

import online_submod as osm
from online_submod_daemon.evaluation.estimates import mean, ratio
from online_submod_daemon.evaluation.repeats import HiddenItems
from online_submod_daemon.evaluation.replay import replay
from online_submod_daemon.evaluation.report import measure
from online_submod_daemon.evaluation.trending import trending_hits
from online_submod_daemon.files.interactions.actions import DISLIKED, LIKED, SEEN, Action
from online_submod_daemon.files.interactions.reading import Interaction
from online_submod_daemon.files.interactions.visits import (
    Visit,
    first_interactions,
    visit_events,
    visits_of,
)


def random_visits(rows):
    random = np.random.default_rng(3)
    interactions = [
        Interaction(time, time, f"u{random.integers(15)}", f"i{random.geometric(0.08)}")
        for time in range(rows)
    ]
    return visits_of(first_interactions(interactions), 10)


def test_trending_equals_sorting_decayed_counts():
    visits, half_lives = random_visits(500), (3.3, 70)
    found = np.array(list(trending_hits(visits, 3, half_lives)))
    for column, half_life in enumerate(half_lives):
        counts, had, expected = Counter(), defaultdict(set), []
        for visit in visits:
            new = [item for item in reversed(counts) if item not in had[visit.user]]
            top = sorted(new, key=lambda item: -counts[item])[:3]
            expected.append(not {*top}.isdisjoint(visit.items))
            counts = Counter({item: n * 0.5 ** (1 / half_life) for item, n in counts.items()})
            counts.update(dict.fromkeys(visit.items, len(visit.items) ** -0.5))
            had[visit.user].update(visit.items)
        assert found[:, column].tolist() == expected
        assert 0.1 < np.mean(expected) < 0.9


@pytest.mark.slow
def test_the_replay_gives_the_lists_of_a_feed_that_has_seen_only_the_past():
    visits = random_visits(220)
    assert len(visits) > 100  # More than one batch.
    feed = osm.PersonalFeed(catalog := osm.Catalog())
    for number, (visit, lists) in enumerate(zip(visits, replay(visits, 5, {}), strict=True)):
        if number < len(visits) // 5:
            assert lists is None
        else:
            assert [item["id"] for item in lists.personal] == feed.select(visit.user, 5).ids
            assert len(lists.schedule) == 5
        for item in visit.items:
            catalog.upsert(item)
        feed.learn(visit.user, visit.items, now=visit.time)


VIEW, RETURN = Action("view", 0.1), Action("return", -0.5)


def random_actions():
    random, actions = np.random.default_rng(5), [VIEW, RETURN, LIKED, SEEN, DISLIKED]
    draws = enumerate(random.integers([2, 6, 5], size=(200, 3)))
    return [Interaction(n, n, f"u{u}", f"i{i}", actions[a]) for n, (u, i, a) in draws]


def new_feed():
    feed = osm.PersonalFeed(catalog := osm.Catalog(), actions=dict([VIEW, RETURN]))
    for number in range(6):
        catalog.upsert(f"i{number}")
    return feed


def teach(feed, visit):
    [event] = visit_events(visit, None)
    del event["type"]
    feed.learn(event.pop("user"), now=event.pop("ts"), **event)


@pytest.mark.slow
def test_visits_leave_the_history_that_their_rows_would_one_by_one():
    for end in range(20, 201, 20):
        by_row, by_visit, interactions = new_feed(), new_feed(), random_actions()[:end]
        for feed, period_s in ((by_row, 0), (by_visit, 50)):
            for visit in visits_of(interactions, period_s):
                teach(feed, visit)
        for user in ("u0", "u1"):
            rows, visits = ({x[:3] for x in feed.history(user)} for feed in (by_row, by_visit))
            assert rows == visits != set()


@pytest.mark.parametrize("hiding", [0, 12, {"view": 0, "seen": 5, "return": 9, "liked": 20}])
def test_the_rival_hides_what_the_feed_hides(hiding):
    feed, hidden = new_feed(), HiddenItems(hiding)
    for visit in visits_of(random_actions(), 0):
        rows = feed.viewer(visit.user, visit.time, hiding=hiding).met
        assert set(hidden.before(visit)) == {f"i{row}" for row in rows}
        teach(feed, visit)
        hidden.add(visit)


def test_trending_counts_a_like_at_its_strength():
    rows = [("bought", LIKED), *[("viewed", VIEW)] * 3, ("hated", DISLIKED), ("bought", LIKED)]
    visits = visits_of([Interaction(n, n, f"u{n}", *row) for n, row in enumerate(rows)], 0)
    assert [hits[0] for hits in trending_hits(visits, 1, [1000])] == [False] * 5 + [True]


def test_no_method_can_hit_an_item_at_its_first_interaction():
    visits = [Visit(n, n, f"u{n % 3}", [f"i{n}"]) for n in range(20)]
    report = measure(visits, 10, {f"i{n}": [1, n] for n in range(20)}, lambda: None)
    assert (report.visits, report.scored_visits, report.scored_users) == (20, 16, 3)
    assert [(m.hit_rate.value, m.personal_over_it) for m in report.methods] == [(0, None)] * 3


def test_repeating_a_users_visits_does_not_shrink_the_error():
    hits, users = np.array([1.0, 0, 0, 1, 1]), list("abcde")
    textbook = hits.std(ddof=1) / np.sqrt(len(hits))
    assert mean(hits, users).standard_error == pytest.approx(textbook)
    assert mean(np.tile(hits, 50), users * 50).standard_error == pytest.approx(textbook)
    assert mean(hits, ["a"] * 5).standard_error is None


def test_the_error_of_a_ratio_is_its_spread_over_samples_of_users():
    random, estimates = np.random.default_rng(0), []
    for _ in range(400):
        users = np.repeat(np.arange(100), random.geometric(0.1, 100))
        luck = random.random(len(users))
        above, below = (1.0 * (luck < random.random(100)[users]) for _ in range(2))
        estimates.append(ratio(above, below, users.tolist()))
    spread = np.std([each.value for each in estimates])
    assert np.mean([each.standard_error for each in estimates]) == pytest.approx(spread, rel=0.12)


def test_the_feed_takes_no_credit_for_an_item_that_is_added_with_its_first_like():
    feed = osm.PersonalFeed(catalog := osm.Catalog())
    for number in range(100):
        catalog.upsert(number)
        feed.learn(number, [number])
    rates = feed.hit_rates()
    assert max(rates.blend, *rates.advisers.values()) < 0.02
