"""A personal select obeys every other field."""

import numpy as np
import pytest

from online_submod import OBJECTIVES, SEARCHES
from tests.support.engine import Driver, ids, select, upsert
from tests.support.personal_feed import personal, restored
from tests.support.private_feed import feedback, schedule

VECTORS = np.random.default_rng(0).normal(size=(24, 16))
UNITS = VECTORS / np.linalg.norm(VECTORS, axis=1, keepdims=True)
MET, FAVOURED = {0, 20, 21, 22}, {1, 2, 3}


@pytest.fixture(scope="module")
def state():
    """Those who liked 0 also liked 1 to 3, and those who liked 4, 5 to 7. Ann has liked 0."""
    driver = Driver()
    driver.accept(personal())
    for n, vector in enumerate(VECTORS):
        fields = {"groups": {"parity": n % 2}, "topics": [f"t{n // 4}"], "cost": 2, "ts": n}
        driver.accept(upsert(n, vector, **fields))
    for user in range(40):
        start = 4 * (user % 2)
        driver.accept(*(feedback(user, liked=[start + n]) for n in range(4)))
    driver.accept(feedback("ann", liked=[0], seen=[20, 21], disliked=[22]))
    return driver.state


def picks(driver, **fields):
    return [int(id) for id in driver.pick(**{"user": "ann"} | fields)]


def test_a_list_follows_the_users_like_and_says_so(state):
    answer = restored(state).ask(select(user="ann", k=3, explain=[20]))
    assert {*map(int, ids(answer))} == FAVOURED
    # Items 0 to 3 also share a topic. test_lists.py has the reason that links alone give.
    assert {item["why"]["reason"] for item in answer["items"]} == {"has labels in common with 0"}
    assert "history" in str(answer["left_out"])


RULES = {
    "none": ({}, lambda got: len(got) == 20),
    "exclude": ({"exclude": [1, 2]}, lambda got: got[0] == 3 and len(got) == 18),
    "candidates": ({"candidates": [0, 3, 9]}, lambda got: got == [3, 9]),
    "filter": ({"filter": {"parity": 0}}, lambda got: got[0] == 2 and not any(n % 2 for n in got)),
    "max_per_group": ({"max_per_group": {"parity": 1}}, lambda got: sum(n % 2 for n in got) == 1),
    "spacing": ({"spacing": {"parity": 2}}, lambda got: all(np.diff(got[:16]) % 2)),
    "budget": ({"budget": 6}, lambda got: {*got} == FAVOURED),
    "pin": ({"pin": {"9": 1}}, lambda got: got[0] == 9 and got[1] in FAVOURED),
    "max_age_s": ({"max_age_s": 5}, lambda got: sorted(got) == [18, 19, 23]),
    "query": ({"query": VECTORS[9].tolist()}, lambda got: got[0] == 9),
    "like": ({"like": [9]}, lambda got: 9 not in got),
    "weights": ({"weights": {"personal": 0, "freshness": 1}}, lambda got: got[0] == 23),
    "min_cosine": ({"query": VECTORS[9].tolist(), "min_cosine": 0.9}, lambda got: got == [9]),
    "max_similarity": (
        {"max_similarity": 0.3},
        lambda got: (UNITS[got] @ UNITS[list(MET)].T).max() <= 0.3,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_every_rule_holds(state, rule):
    fields, holds = RULES[rule]
    got = picks(restored(state), k=30, **fields)
    assert holds(got) and MET.isdisjoint(got)


@pytest.mark.parametrize("index", SEARCHES)
def test_every_index_and_objective_answers_or_refuses_as_without_a_user(state, index):
    driver = restored(state)
    driver.accept({"type": "configure", "index": index})
    for objective in OBJECTIVES:
        request = select(k=3, objective=objective, diversity=0.1)
        shared, own = driver.send(request, request | {"user": "ann"})
        assert own.get("code") == shared.get("code") != "internal_error"
        if own["type"] == "decision":
            got = [*map(int, ids(own))]
            if objective == "facility_location":  # It starts with the most representative item.
                assert got == [6, 2, 3]
            else:
                assert got[0] in FAVOURED and MET.isdisjoint(got), objective


def test_pages_repeat_nothing_and_leave_out_what_is_met_between_them(state):
    driver = restored(state)
    first = picks(driver, k=3, session="s")
    driver.accept(feedback("ann", seen=[9]))
    driver.restart()
    rest = picks(driver, k=30, session="s")
    assert {*first} == FAVOURED and sorted(first + rest) == sorted({*range(24)} - MET - {9})


def test_a_session_belongs_to_its_user(state):
    driver = restored(state)
    driver.pick(user="ann", session="s", request_id="first")
    for other in (None, "bob"):
        assert len(driver.pick(user=other, session="s", request_id="first", k=30)) == 24


@pytest.mark.parametrize("original", [0, 20, 22], ids=["liked", "seen", "disliked"])
def test_a_copy_of_what_was_met_goes_last(state, original):
    driver = restored(state)
    driver.accept(upsert(99, VECTORS[original] + 0.01, score=9))
    assert picks(driver, k=30)[-1] == 99
    assert 99 not in picks(driver, k=30, max_similarity=0.9)


@pytest.mark.parametrize("objective", ["logdet", "mmr"])
def test_items_without_vectors_are_unlike_all_others(state, objective):
    driver = restored(state)
    driver.accept(upsert(98), upsert(99))
    driver.accept(*(feedback(f"u{n}", liked=[0, 98, 99]) for n in range(30)))
    got = picks(driver, k=2, objective=objective, max_similarity=0.5, exclude=[*FAVOURED])
    assert {*got} == {98, 99}


def test_clicks_on_a_personal_list_teach_the_schedule_as_likes(state):
    driver = restored(state)
    driver.accept(*(feedback(n, clicked=[15], request_id="a select") for n in range(40)))
    assert "15" in ids(driver.ask(schedule(k=3)))
