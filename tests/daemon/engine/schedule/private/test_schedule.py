"""What a private feed learns, and what it serves between draws."""

import math

import pytest

from online_submod_daemon.protocol.limits import Limits
from tests.support.engine import ids, upsert
from tests.support.private_feed import STARTS, PrivateFeed, crowd, feedback, privacy, schedule


def taught(**terms):
    """i5 and i6 please the same 900 users, i7 another 500, and i8 another 200."""
    feed = PrivateFeed(epsilon=8, **terms)
    feed.accept(*crowd(900, "a", liked={"i5": 1, "i6": 0.5}))
    feed.accept(*crowd(500, "b", liked=["i7"]), *crowd(200, "c", liked=["i8"]))
    return feed


def test_the_schedule_is_full_by_score_before_the_first_draw():
    feed = PrivateFeed()
    feed.accept(upsert("i9", score=2), upsert("i4", score=1), *crowd(500, liked=["i7"]))
    assert feed.ask(schedule(9, request_id="r")) == {
        "type": "decision",
        "feed": "default",
        "request_id": "r",
        "items": [{"id": "i9"}, {"id": "i4"}, {"id": "i0"}],
        "stop_reason": "k",
    }


def test_private_greedy_skips_what_is_redundant():
    assert taught().shown(10) == ["i5", "i7", "i8"]


def test_hedge_pays_each_slot_against_the_list_that_was_published():
    feed = PrivateFeed(epsilon=8, slots=2, method="hedge")
    feed.accept(upsert("i5", score=1))
    assert feed.shown(request_id="early") == ["i5", "i0"]
    feed.accept(upsert("i1", score=2), *crowd(300, "b", liked=["i7"]))
    feed.accept(*crowd(900, "a", liked={"i5": 1, "i6": 0.5}, request_id="early"))
    assert feed.shown(10) == ["i5", "i7"]
    # These saw i1 first, so the second slot is paid for i6, although i5 is drawn before it.
    feed.shown(request_id="other", exclude=["i5", "i7"])
    feed.accept(*crowd(1500, "d", liked={"i5": 1, "i6": 0.5}, request_id="other"))
    assert feed.shown(20) == ["i5", "i6"]


def test_topic_jobs_are_covered():
    feed = PrivateFeed(epsilon=8, slots=2)
    feed.accept(upsert("i3", topics=["jazz"]), upsert("i4", topics={"jazz": 0.8}))
    feed.accept(upsert("i5", topics=["folk"]))
    feed.accept(*crowd(900, "a", topics=["jazz"]), *crowd(300, "b", topics=["folk"]))
    assert feed.shown(10) == ["i3", "i5"]


@pytest.mark.slow
def test_clicks_keep_what_is_clicked_and_try_other_items_in_place_of_the_rest():
    feed = PrivateFeed(items=6, slots=2, epsilon=8)
    for epoch in range(6):
        shown = feed.shown(10 * epoch, request_id=epoch)
        for item in ("i0", "i4"):
            clicked = [item] if item in shown else []
            feed.accept(*crowd(300, f"{epoch}{item}", clicked=clicked, request_id=epoch))
    assert shown == ["i0", "i4"]
    feed.shown(100)
    assert feed.report.reward > 0.4
    assert (feed.report.hindsight, feed.report.regret, feed.report.gap) == (None, None, None)


def test_a_click_on_what_was_not_shown_counts_for_nothing():
    feeds = PrivateFeed(), PrivateFeed()
    feeds[0].accept(*crowd(50, clicked=["i0", "i9"]))
    feeds[1].accept(*crowd(50, clicked=["i0"]))
    assert feeds[0].state == feeds[1].state


def test_feedback_is_forgotten_after_memory_s():
    feed = taught(memory_s=20)
    assert [feed.shown(ts, k=1) for ts in (10, 20)] == [["i5"], ["i5"]]
    feed.accept(*crowd(200, "d", liked=["i9"]))
    assert feed.shown(30, k=1) == ["i9"]


@pytest.mark.parametrize("terms", [*STARTS.values(), {"method": "counts"}])
def test_feedback_stamped_far_ahead_of_a_quiet_clock_is_not_lost(terms):
    feed = PrivateFeed(epsilon=8, **terms)
    feed.accept(*crowd(300, liked=["i7"], ts=1_700_000_000))
    assert feed.shown(k=1) == ["i0"]
    assert feed.shown(1_700_005_000, k=1) == ["i7"]


def test_deletes_expiry_exclusions_and_k_leave_the_schedule_full():
    feed = taught()
    feed.accept(upsert("i7", expires_at=15), upsert("i2", score=1))
    assert feed.shown(10, k=2) == ["i5", "i7"]
    assert feed.shown(k=5) == ["i5", "i7", "i8", "i2", "i0"]
    assert feed.shown(exclude=["i5", "i2"]) == ["i7", "i8", "i0"]
    feed.accept({"type": "delete", "id": "i5"})
    assert feed.shown(15) == ["i8", "i2", "i0"]
    answer = feed.ask(schedule(exclude=[f"i{n}" for n in range(1, 20)]))
    assert (ids(answer), answer["stop_reason"]) == (["i0"], "exhausted")


def test_business_rules_hold_in_the_draw_and_after_it():
    feed = taught()
    feed.accept(upsert("i5", groups={"by": "x"}), upsert("i7", groups={"by": "x"}))
    feed.accept({"type": "configure", "max_per_group": {"by": 1}, "schedule": {"slots": 2}})
    assert feed.shown(10) == ["i5", "i8"]
    feed.accept(upsert("i8", groups={"by": "x"}))
    assert feed.shown() == ["i5", "i0"]
    assert feed.shown(exclude=["i5"]) == ["i8", "i0"]
    feed.accept({"type": "configure", "filter": {"by": ["x"]}, "exclude": ["i5", "i8"]})
    assert feed.shown() == ["i7"]


def test_a_time_budget_ranks_by_gain_per_cost_and_is_a_hard_cap():
    feed = taught()
    feed.accept(*(upsert(f"i{n}", cost=cost) for n, cost in [(5, 6), (6, 60), (7, 2), (8, 2)]))
    feed.accept({"type": "configure", "schedule": {"budget": 10}})
    answer = feed.ask(schedule(10))
    assert (ids(answer), answer["stop_reason"]) == (["i7", "i5", "i8"], "budget")
    feed.accept(upsert("i5", cost=7))
    assert feed.shown() == ["i7", "i5", "i0"]


@pytest.mark.parametrize("size", [{"slots": 3}, {"budget": 1e-300}, {"budget": 1e300}])
@pytest.mark.parametrize("method", ["counts", "greedy"])
def test_empty_and_free_catalogues_are_served(size, method):
    feed = PrivateFeed(items=0, method=method)
    feed.accept({"type": "configure", "schedule": size}, feedback("u", liked=["a"], topics=["t"]))
    assert feed.shown(100) == []
    feed.accept(upsert("a", cost=0), upsert("b", cost=0))
    assert sorted(feed.shown(200)) == ["a", "b"]


@pytest.mark.slow
def test_reward_and_regret_are_released_once_a_window_with_noise():
    feed = PrivateFeed(epsilon=4, slots=1)
    feed.accept(*crowd(1000, "a", liked=["i0"]), *crowd(3000, "b", liked=["i7"]))
    feed.shown(99)
    assert (feed.report.reward, feed.report.curve) == (None, ())
    feed.shown(100)
    report = feed.report
    assert report.jobs is None and report.curve[0].jobs is None
    assert report.reward == pytest.approx(0.25, abs=0.02) and report.reward != 0.25
    assert report.hindsight == pytest.approx(0.75, abs=0.02) and report.hindsight != 0.75
    assert report.regret == pytest.approx((1 - 1 / math.e) * report.hindsight - report.reward)
    feed.accept(*crowd(3, liked=["i7"]))
    feed.shown(200)
    assert feed.report.curve == report.curve  # Three users are lost in the noise.


def test_late_feedback_is_judged_against_its_own_decision_while_that_is_remembered():
    feed = PrivateFeed(epsilon=1000, slots=1, limits=Limits(max_decisions=2))
    for name in "abc":
        feed.shown(request_id=name, exclude=["i0"])
    assert feed.refuse(feedback("u", liked=["i1"], request_id="a"))["code"] == "unknown_decision"
    feed.accept(*crowd(100, "a", liked=["i1"]))
    feed.accept(*crowd(300, "b", liked=["i1"], request_id="b"))
    feed.accept(privacy(100, epsilon=1000))
    assert feed.report.reward == pytest.approx(0.75, abs=0.01)
