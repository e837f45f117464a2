"""`schedule` and `feedback` through the engine."""

import math

import pytest

from benchmarks.schedules import trending
from benchmarks.schedules.trending_streams import film_visits, logged_visits, news
from online_submod_daemon.evaluation.trending import trending_hits
from online_submod_daemon.files.interactions.visits import Visit
from online_submod_daemon.protocol.limits import Limits
from tests.support.engine import Driver, ids, upsert


def schedule(request_id=None, **fields):
    return {"type": "schedule", "request_id": request_id, **fields}


def feedback(request_id=None, **fields):
    return {"type": "feedback", "request_id": request_id, **fields}


def feed(limits=None, **settings):
    driver = Driver(limits)
    driver.accept({"type": "configure", "schedule": {"slots": 2}, **settings})
    driver.accept(*(upsert(name, cost=2, groups={"half": int(name < "d")}) for name in "abcdef"))
    return driver


def report(driver):
    (summary,) = driver.engine.feeds()
    return summary.schedule


@pytest.mark.parametrize("load", [film_visits, lambda: news(0, count=4000)])
@pytest.mark.slow
def test_defaults_keep_up_with_the_best_trending_list(load):
    visits = load()
    best = max(trending.trending(visits, half_life) for half_life in trending.HALF_LIVES)
    assert trending.learnt(visits) >= 0.97 * best


def test_the_trending_rival_weighs_a_visit_as_evaluate_does():
    # Under plain counts, two long visits would keep the lone like out of the top ten.
    visits = [list("abcdefghij")] * 2 + [["lone"]] * 2
    strangers = [Visit(0, 0, str(user), items) for user, items in enumerate(visits)]
    hits = [hit for [hit] in trending_hits(strangers, 10, [1000])]
    assert hits == [False, True, False, True]
    assert trending.trending(visits, 1000, refresh=1) == sum(hits) / len(hits)


def test_a_log_becomes_visits_of_first_interactions_in_time_order(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("user,item,time\nann,007,70\nbob,NA,5\nann,a,9\nbob,a,59\nann,a,61\n")
    assert logged_visits(path, 60) == [["NA", "a"], ["a"], ["007"]]


def test_requests_and_settings_shape_the_schedule():
    driver = feed(max_per_group={"half": 2}, exclude=["b"])
    assert ids(driver.ask(schedule())) == ["a", "c"]
    assert ids(driver.ask(schedule(k=3, exclude=["a"]))) == ["c", "d", "e"]
    answer = driver.ask(schedule(k=9))
    assert (ids(answer), answer["stop_reason"]) == (["a", "c", "d", "e"], "exhausted")
    driver.accept({"type": "configure", "schedule": {"budget": 7}})
    answer = driver.ask(schedule())
    assert (ids(answer), answer["stop_reason"]) == (["a", "c", "d"], "budget")


def test_a_job_meets_its_own_decision_or_else_the_latest():
    driver = feed()
    driver.send(schedule("old"), schedule("new", exclude=["a", "b"]))
    driver.restart()
    driver.accept(feedback("old", liked={"a": 0.5}), feedback(liked=["a"]))
    driver.accept(feedback("new", liked=["c"]), feedback("old", liked=[], clicked=["b"]))
    result = report(driver)
    assert (result.jobs, result.reward, result.hindsight) == (4, 2.5 / 4, 2.5 / 4)
    assert result.gap == 0
    assert result.regret == pytest.approx(-2.5 / 4 / math.e)


def test_feedback_past_the_horizon_is_refused():
    driver = feed(Limits(max_decisions=2))
    driver.send(schedule("1"), schedule("2"), schedule("2"))
    driver.accept(feedback("1", liked=["a"]))
    driver.send(schedule("3"))
    assert driver.refuse(feedback("1", liked=["a"]))["code"] == "unknown_decision"
    assert driver.refuse(feedback("2", liked=list(range(10_001))))["code"] == "limit_exceeded"


def test_a_feed_learns_before_its_first_request():
    driver = feed()
    driver.accept(*[feedback(liked=["f"])] * 100)
    result = report(driver)
    assert (result.reward, result.hindsight) == (0.8, 1)
    assert [point.jobs for point in result.curve] == [20, 40, 60, 80, 100]
    assert ids(driver.ask(schedule()))[0] == "f"


@pytest.mark.slow
def test_clicks_alone_are_learnt_from_and_claim_no_regret():
    driver = feed()
    for number in range(200):
        shown = ids(driver.ask(schedule(number)))
        driver.accept(feedback(number, clicked=["e"] if "e" in shown else []))
    result = report(driver)
    assert shown[0] == "e" and result.reward > 0.8
    assert result.hindsight is result.regret is result.gap is result.curve[-1].regret is None


@pytest.mark.slow
def test_the_curve_thins_out_evenly():
    driver = feed()
    driver.accept(*[feedback(liked=[])] * 4100)
    assert [point.jobs for point in report(driver).curve] == list(range(40, 4100, 40))
