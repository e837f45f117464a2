"""The shared model at its bounds, and the steps that a replica is given."""

from random import Random

import numpy as np
import pytest

from online_submod.personal import LIKE, MAX_LINKS, TALLY, Step
from online_submod.personal.model.totals import summed
from tests.library.personal.feeds import feed_of, random_feedback
from tests.library.personal.oracle import HALF_LIVES, held_model


def test_a_full_list_drops_the_link_that_is_worth_least():
    random, feed = Random(0), feed_of(range(200))
    for other in range(1, 200):
        _, targets, weights = feed.model.get(0) or (None, [], None)
        visit, expected = feed.model.totals.visits, {*targets, other}
        if len(targets) == MAX_LINKS:
            after, before, together, linked_at = weights.astype(np.float64)
            worth = (after + before / 2 + together) / (1 + (visit - linked_at) / (100 + visit / 10))
            expected.remove(targets[worth.argmin()])
        pair = random.sample([(0, 1), (other, random.uniform(0.1, 1))], 2)
        feed.learn(other, dict(pair), now=0, stride=1000)
        assert {*feed.model.get(0).targets} == expected
    assert len(expected) == MAX_LINKS


def test_steps_alone_rebuild_the_records_even_half_of_them_at_a_time():
    random, feed, steps = Random(0), feed_of(range(30)), []
    feed.model.on_step = steps.append
    for turn in range(80):
        feed.learn(turn % 5, **random_feedback(random, 30), now=turn, stride=8)
    replica = feed_of(range(30))
    (model := replica.model).follow()
    for half in (0, 1):
        for step in steps:
            slots = np.array(model.claim(step.ids), np.int64)
            model.apply(step, slots, np.array(step.ids) % 2 == half)
    model.totals = feed.model.totals
    assert held_model(replica) == held_model(feed)
    assert model.nbytes == feed.model.nbytes


@pytest.mark.parametrize(
    ("part", "field", "value"),
    [
        ("likes", "item", 2),
        ("likes", "item", -1),
        ("likes", "strength", 0),
        ("likes", "share", np.nan),
        ("likes", "predecessors", 2),
        ("tallies", "item", 2),
        ("tallies", "views", np.inf),
    ],
)
def test_a_damaged_step_is_noticed(part, field, value):
    likes = np.array([(0, 0, 1, 1, 0, 1, 0), (0, 1, 1, 1, 1, 0, 0)], LIKE)
    (step := Step(["a", "b"], likes, np.array([(0, 1, 1, 1, 0)], TALLY))).check()
    getattr(step, part)[field][-1] = value
    with pytest.raises(ValueError, match="damaged"):
        step.check()


def test_summed():
    random = np.random.default_rng(0)
    likes, tallies = np.zeros(30, LIKE), np.zeros(30, TALLY)
    likes["visit"], tallies["visit"] = random.integers(500, size=(2, 30))
    likes["strength"], likes["share"] = random.random(30), random.choice([-0.5, 0, 1], 30)
    tallies["views"], tallies["clicks"] = random.uniform(-1, 1, (2, 30))
    tallies["item"], slots = random.integers(9, size=30), random.permutation(9)
    views = random.exponential(20, 9)
    weights = 0.5 ** ((500 - tallies["visit"]) / 20_000) / (1 + 0.1 * views[slots[tallies["item"]]])
    fading = 0.5 ** ((500 - likes["visit"])[:, None] / HALF_LIVES)
    trends = likes["strength"] * likes["share"] @ fading
    found = summed(np.repeat(views[:, None], 20, axis=1), slots, likes, tallies, 500, 0.1)
    assert found == pytest.approx(
        [weights @ tallies["views"], weights @ tallies["clicks"], *trends]
    )


@pytest.mark.slow
def test_slots_that_nothing_names_are_given_back_and_reused():
    feed = feed_of("abc")
    feed.learn("ann", ["a", "b"], now=0)
    for id in range(1300):
        feed.catalog.upsert(id)
        feed.viewer(None, 0.0, [id])
        feed.catalog.delete(id)
    assert len(feed.model.slots.ids) < 1100
    assert [entry.id for entry in feed.history("ann")] == ["a", "b"]
    assert feed.select(recent=["a"], taste=1).ids == ["b", "c"]
