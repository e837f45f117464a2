"""The counts and links are a sum over the histories, however those came about.

No feed here is large enough to reach a bound. Views that the feed infers, for a visit that does not
say what it was shown, belong to no history. So they are compared only where every visit says.
"""

from random import Random

import pytest

from online_submod.personal import Step
from tests.library.personal.feeds import HOUR, feed_of, random_feedback
from tests.library.personal.oracle import assert_same_model, expected_model, held_model

ITEMS = 40
INFERRED = ("views", "clicks")
seeds = pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))]
)


def checked_feed(items=ITEMS):
    feed = feed_of(range(items))
    feed.model.on_step = Step.check
    return feed


@seeds
@pytest.mark.parametrize("says_what_was_shown", [False, True])
@pytest.mark.parametrize("items", [6, ITEMS])
def test_any_mix_of_feedback_leaves_what_the_histories_say(seed, says_what_was_shown, items):
    random, feed = Random(seed), checked_feed(items)
    for turn in range(150):
        user, other = random.sample(range(5), 2)
        fields = random_feedback(random, items)
        if says_what_was_shown:
            fields.setdefault("seen", [random.randrange(items)])
        # Late feedback often has the very time of an earlier visit.
        late = random.choice([0, 0, 100, HOUR * turn, HOUR * (turn % 10), HOUR * (turn + 5)])
        feed.learn(user, **fields, now=HOUR * turn - late, stride=8)
        if random.random() < 0.02:
            feed.forget(user)
        elif random.random() < 0.03:
            feed.merge(user, other)
        elif random.random() < 0.1 and not feed.catalog.delete(id := random.randrange(items)):
            feed.catalog.upsert(id)
        if turn % 50 == 49:
            unknown = () if says_what_was_shown else ("views",)
            assert_same_model(held_model(feed), expected_model(feed), apart_from=unknown)
    assert held_model(feed)[1] and not feed.model.slots.scratch.any()
    for user in range(5):
        feed.forget(user)
    assert_same_model(held_model(feed), held_model(checked_feed()), apart_from=unknown)
    assert feed.model.links.nbytes == feed.histories.nbytes == 0


def test_a_like_that_moves_within_a_late_visit_moves_its_links():
    feed = checked_feed()
    feed.learn("bob", [0], now=HOUR)
    feed.learn("ann", clicked=[1, 2, 3], now=0)
    feed.learn("ann", liked=[1], now=0)
    assert_same_model(held_model(feed), expected_model(feed), apart_from=["views"])


@seeds
@pytest.mark.parametrize("how", ["undo", "forget"])
def test_what_is_taken_back_leaves_a_feed_that_never_saw_it(seed, how):
    """Counts fade by visits, so the other feed gets an empty visit in the place of each."""
    random, saw, never = Random(seed), checked_feed(), checked_feed()
    regretted = []
    for turn in range(80):
        user, fields = random.randrange(4), random_feedback(random, ITEMS - 10)
        if turn % 4 == 1:
            user = 0 if how == "undo" else "bot"
            ids = random.sample(range(ITEMS - 10 if how == "undo" else 0, ITEMS), 3)
            saw.learn(user, ids, now=turn, stride=8)
            never.learn(user, now=turn)
            regretted += ids
        else:
            for feed in saw, never:
                feed.learn(user, **fields, now=turn, stride=8)
    assert held_model(saw)[1].keys() - held_model(never)[1].keys()
    if how == "undo":
        saw.learn(0, undo=regretted, now=80)
        never.learn(0, now=80)
    else:
        assert saw.forget("bot")
    assert_same_model(held_model(saw), held_model(never), apart_from=INFERRED)
    assert saw.history(0) == never.history(0)


@seeds
@pytest.mark.parametrize("between", ["nothing", "disliked", "undo"])
def test_repeats_and_toggles_count_as_the_last_like_alone(seed, between):
    random, often, once = Random(seed), checked_feed(), checked_feed()
    for turn in range(60):
        user, fields = random.randrange(3), random_feedback(random, ITEMS - 1)
        for feed in often, once:
            feed.learn(user, **fields, now=turn, stride=8)
        is_like = turn % 2 == 1 or between == "nothing"
        often.learn(0, **{"liked" if is_like else between: [ITEMS - 1]}, now=turn, stride=8)
        once.learn(0, [ITEMS - 1] * (turn == 59), now=turn, stride=8)
    # That the user came back for an item is counted, once.
    assert held_model(often)[0][ITEMS - 1, "repeats"] == (between == "nothing")
    assert_same_model(held_model(often), held_model(once), apart_from=(*INFERRED, "repeats"))


@seeds
def test_a_merged_user_is_one_who_did_it_all(seed):
    random, two, one = Random(seed), checked_feed(), checked_feed()
    for turn in range(60):
        user, fields = random.choice(["ann", "guest", "bob"]), random_feedback(random, 15)
        two.learn(user, **fields, now=turn, stride=8)
        one.learn("ann" if user == "guest" else user, **fields, now=turn, stride=8)
    two.merge("ann", "guest")
    assert two.history("ann") == one.history("ann") != []
    assert two.history("guest") == [] and len(two) == 2
    # Repeats that were summed before the other's dislike came between them stay summed.
    assert_same_model(held_model(two), held_model(one), apart_from=(*INFERRED, "repeats"))


@seeds
def test_the_order_of_arrival_does_not_change_a_history(seed):
    random, in_order, shuffled = Random(seed), checked_feed(), checked_feed()
    times = sorted(random.sample(range(0, 6000, 10), 40))
    visits = [random_feedback(random, 12) | {"now": time, "stride": 8} for time in times]
    for visit in visits:
        in_order.learn("ann", **visit)
    for visit in random.sample(visits, len(visits)):
        shuffled.learn("ann", **visit)
    assert shuffled.history("ann") == in_order.history("ann") != []
    ours, theirs = held_model(shuffled)[1], held_model(in_order)[1]
    assert max(abs(ours[key] - theirs[key]) for key in {*ours, *theirs}) < 1e-4


@pytest.mark.slow
def test_a_long_visit_is_learnt_and_taken_back_in_several_steps():
    feed, steps = feed_of(range(700)), []
    feed.model.on_step = steps.append
    feed.learn("ann", range(450), seen=range(300, 700), now=0)
    assert len(steps) > 4
    feed.learn("ann", undo=range(100, 450, 50), seen=[0], now=1)
    assert_same_model(held_model(feed), expected_model(feed))
    feed.forget("ann")
    assert_same_model(held_model(feed), held_model(feed_of([])))
    for step in steps:
        step.check()
        assert max(len(step.ids), len(step.likes), len(step.tallies)) <= 220
