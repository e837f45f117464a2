"""Feedback as it is really given: repeated, late, taken back, or by a guest who then logs in."""

import logging
from random import Random

import numpy as np
import pytest

from online_submod.personal.model.counts import CLICKS, LIKES, TALLIED_AT, VIEWS
from online_submod_daemon.protocol.limits import Limits
from tests.support.engine import Driver, select, upsert
from tests.support.personal_feed import (
    ACTIONS,
    forget,
    history,
    links_of,
    merge,
    model_of,
    personal,
    stocked,
)
from tests.support.private_feed import feedback

NOW, YEAR_S = 1_700_000_000, 365 * 86_400
RING = [f"bot{number}" for number in range(10)]


def shop():
    driver = stocked(["junk", "good"], actions=ACTIONS)
    driver.accept(*(feedback(f"buyer{number}", NOW, liked=["good"]) for number in range(4)))
    return driver


def first(driver):
    """The first of two picks, since the last position may go to a trial."""
    return driver.pick(user="newcomer", k=2)[0]


def test_one_account_that_toggles_or_repeats_counts_once():
    driver = shop()
    toggle = feedback("bot", disliked=["junk"]), feedback("bot", liked=["junk"])
    driver.accept(*toggle * 15, *toggle[1:] * 15)
    assert first(driver) == "good"


@pytest.mark.parametrize(
    "retraction",
    [
        forget,
        lambda user: feedback(user, undo=["junk"]),
        lambda user: feedback(user, disliked=["junk"]),
        lambda user: feedback(user, actions={"return": ["junk"]}),
    ],
    ids=["forget", "undo", "dislike", "return"],
)
def test_likes_that_are_taken_back_stop_counting(retraction):
    driver = shop()
    driver.accept(*(feedback(user, clicked=["junk"]) for user in RING))
    assert first(driver) == "junk"
    driver.accept(*map(retraction, RING))
    assert first(driver) == "good"


def test_an_item_counts_each_user_at_their_strongest_action():
    driver = stocked(both := ["browsed", "bought"], actions=ACTIONS)
    for user in range(4):
        for action in ("view", "buy", "view"):
            driver.accept(feedback(user, seen=both, actions={action: ["bought"]}))
    driver.accept(*(feedback(user, seen=both, actions={"view": ["browsed"]}) for user in RING[:6]))
    likes = [model_of(driver).get(id).counts[LIKES] for id in both]
    assert likes == pytest.approx([6 * ACTIONS["view"], 4 * ACTIONS["buy"]])
    assert first(driver) == "bought"


def test_a_glance_counts_less_than_a_purchase_in_a_users_taste():
    driver = Driver()
    vectors = {"wool": [0, 1, 0.4], "needles": [0, 1, 0], "skis": [1, 0, 0], "wax": [1, 0, 0.4]}
    driver.accept(personal(), *(upsert(id, vector) for id, vector in vectors.items()))
    driver.accept(feedback("ann", liked=["skis"]), feedback("ann", liked={"needles": 0.02}))
    assert driver.pick(user="ann", k=1) == ["wax"]


@pytest.mark.parametrize("delay", [10, YEAR_S])
@pytest.mark.parametrize(("later", "left"), [("disliked", ["disliked"]), ("undo", [])])
def test_a_late_like_does_not_overrule_what_came_after_it(later, left, delay):
    driver = shop()
    driver.accept(*(feedback(user, NOW, **{later: ["junk"]}) for user in RING))
    driver.accept(*(feedback(user, NOW - delay, liked=["junk"]) for user in RING))
    assert [action for _, action, _ in history(driver, RING[0])] == left
    assert first(driver) == "good"


def test_likes_from_last_year_do_not_trend():
    driver = shop()
    driver.accept(*(feedback(n, NOW - YEAR_S + n, liked=["junk"]) for n in range(12)))
    assert first(driver) == "good"


@pytest.mark.slow
def test_a_catalogue_and_its_log_teach_the_same_in_either_order():
    """But for click rates: what a visit without `seen` was shown depends on what was live."""
    random, items, drivers = Random(0), [f"i{number}" for number in range(30)], []
    catalogue, log = [upsert(id, groups={"shelf": id[-1]}) for id in items], []
    for ts in range(NOW - YEAR_S, NOW - YEAR_S + 150_000, 1000):
        done = {random.choice([*ACTIONS, "seen"]): random.sample(items, 2)}
        log.append(feedback(random.randrange(12), ts - random.choice([0, 0, 9000]), actions=done))
    for events in (catalogue + log, log + catalogue):
        drivers.append(Driver())
        drivers[-1].accept(personal(actions=ACTIONS) | {"ts": 0}, *events, timestamp=NOW)
    for user in range(12):
        assert history(drivers[0], user) == history(drivers[1], user) != []
    for id in items:
        counts = (model_of(each).get(id).counts for each in drivers)
        np.testing.assert_array_equal(*(np.delete(x, [CLICKS, VIEWS, TALLIED_AT]) for x in counts))
        assert links_of(drivers[0], id) == links_of(drivers[1], id)


def test_a_merged_user_has_the_history_and_the_links_of_one_who_did_it_all():
    merged, single = stocked(), stocked()
    for ts, (user, id) in enumerate(zip(["ann", "guest"] * 3, "abcade", strict=True)):
        merged.accept(feedback(user, ts, liked=[id]))
        single.accept(feedback("ann", ts, liked=[id]))
    merged.accept(merge("ann", "guest"), merge("ann", "nobody"))
    assert history(merged, "ann") == history(single, "ann") and history(merged, "guest") == []
    for id in "abcde":
        expected = {to: pytest.approx(x, abs=1e-5) for to, x in links_of(single, id).items()}
        assert links_of(merged, id) == expected != {}


def test_get_gives_the_latest_entries_that_fit_oldest_first():
    driver = stocked(limits=Limits(max_decision_bytes=1024), actions=ACTIONS)
    driver.accept(feedback("ann", 7, actions={"view": ["a"]}), feedback("ann", 5, disliked=["b"]))
    assert driver.ask({"type": "get", "user": "ann", "request_id": "r"}) == {
        "type": "history",
        "feed": "default",
        "request_id": "r",
        "entries": [
            {"id": "b", "action": "disliked", "strength": -1, "ts": 5},
            {"id": "a", "action": "view", "strength": 0.1, "ts": 7},
        ],
    }
    driver.accept(feedback("ann", 9, seen=[*range(100)]))
    answer = driver.ask({"type": "get", "user": "ann"})
    assert answer["truncated"] and answer["entries"][-1]["id"] == "99"


REFUSALS = [
    (feedback("ann", actions={"by": ["a"]}), ["by", "did you mean", "buy"]),
    (feedback("ann", actions={"buy": "a"}), ["actions", "list"]),
    (feedback("ann", actions={"undo": ["a"]}), ["undo is a field of its own"]),
    (feedback("ann", actions={}), ["feedback needs", "actions"]),
    (feedback(None, undo=["a"]), ["undo needs the field user"]),
    (feedback("ann", undo=["a"], feed="plain"), ["need a personal feed", "configure"]),
    (merge("ann", "bob", feed="plain"), ["merge needs a personal feed", "configure"]),
    (merge(7, "7"), ["user and from are the same"]),
    ({"type": "merge", "user": "ann"}, ["needs", "from"]),
    ({"type": "merge", "user": "ann", "form": "bob"}, ["form", "did you mean", 'from"?']),
    ({"type": "get"}, ["ids", "user"]),
    ({"type": "get", "ids": [], "user": "ann"}, ["not both"]),
    (personal(actions={"buy": 2}), ["actions", "1"]),
    (personal(actions={"liked": -1}), ["liked is built in"]),
    (personal(actions={"": 1}), ["action's name"]),
    (select(user="ann", taste=2), ["taste", "1"]),
    (select(user="ann", hide_s=-1), ["hide_s", "0"]),
    (select(user="ann", hide_s={"carts": 0}), ["carts", "did you mean", "cart"]),
    ({"type": "configure", "hide_s": {"carts": 0}}, ["carts", "did you mean", "cart"]),
    (select(recent="a"), ["recent", "list"]),
    (select(recent=[*range(1001)]), ["recent", "max_k"]),
]


@pytest.mark.parametrize(("event", "words"), REFUSALS, ids=range(len(REFUSALS)))
def test_a_refusal_names_its_cause(event, words):
    message = stocked(actions=ACTIONS).refuse(event)["message"]
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    "event",
    [
        feedback("secret", liked={"secret": 7}),
        feedback("secret", seen="secret"),
        feedback("secret", disliked=[["secret"]]),
        feedback("secret" * 200, liked=["secret"]),
        feedback("secret", seen=[f"secret{n}" for n in range(10_001)]),
        feedback("secret", "yesterday", liked=["secret"]),
        feedback("secret", actions={"unknown": ["secret"]}),
        feedback("secret", actions={"liked": {"secret": 1}}),
        feedback(None, undo=["secret"]),
        merge("secret", "secret"),
        merge("secret", "secret" * 200),
        merge("secret", ["secret"]),
        {"type": "fedback", "seen": ["secret"], "usr": "secret"},
        {"type": "fedback", "actions": {"buy": ["secret"]}},
        {"type": "Merge", "usr": "secret", "from": "secret"},
        {"type": "forget", "user": "secret", "reason": 1},
        b'{"type":"feedback","user":"secret","seen":["secret"',
        b'{"type":"merge","from":"secret"',
    ],
    ids=range(18),
)
def test_no_dead_letter_or_log_line_holds_a_history(event, caplog):
    caplog.set_level(logging.DEBUG)
    driver = stocked()
    driver.refuse(event)
    assert "secret" not in f"{driver.outcome.dead_letters}{caplog.text}"
