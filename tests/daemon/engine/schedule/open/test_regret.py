"""The regret gauges through the engine: like is compared with like."""

import numpy as np
import pytest

from online_submod.online.forecast import Forecast
from online_submod.online.hedge import SlotExperts
from online_submod_daemon.protocol.limits import MAX_RECORD_BYTES
from tests.support.engine import Driver, upsert

ITEMS = [upsert(item) for item in range(30)]
ONE_STAR = [0 if number % 10 else 25 for number in range(400)]


def visits(likes, field="liked", **request):
    for number, item in enumerate(likes):
        if number % 10 == 0:
            yield {"type": "schedule", **request}
        yield {"type": "feedback", field: [item]}


def news(spread, count=1200):
    """A story arrives with each visit and lasts for 100. At a `spread` of 0, likes are noise."""
    random = np.random.default_rng(0)
    appeal = random.lognormal(0, spread, count)
    for now in range(count):
        yield upsert(now, ts=1000 + now, expires_at=1100 + now)
        if now >= 100:
            if now % 5 == 0:
                yield {"type": "schedule"}
            live = np.arange(now - 99, now + 1)
            story = random.choice(live, p=appeal[live] / appeal[live].sum())
            yield {"type": "feedback", "liked": [int(story)]}


def report(*events, driver=None):
    driver = driver or Driver()
    assert all(answer["type"] == "decision" for answer in driver.send(*events))
    return driver.engine.feeds()[0].schedule


def test_a_feed_that_excludes_its_most_liked_item_has_no_regret():
    result = report({"type": "configure", "exclude": [0]}, *ITEMS, *visits(ONE_STAR))
    assert result.hindsight == pytest.approx(0.1)
    assert max(point.regret for point in result.curve[1:]) <= 0  # The first list is blind.


@pytest.mark.slow
def test_lifting_an_exclude_does_not_blame_the_past():
    events = [{"type": "configure", "exclude": [0]}, *ITEMS, *visits(ONE_STAR)]
    assert report(*events, {"type": "configure", "exclude": []}).regret < 0


def test_requests_for_three_of_ten_slots_meet_a_hindsight_of_three():
    result = report(*ITEMS, *visits([number % 10 for number in range(400)], k=3))
    assert result.hindsight == pytest.approx(0.3)
    assert result.regret < 0


def test_a_huge_exclude_is_obeyed_and_not_stored():
    driver, exclude = Driver(), [0, *(f"{number:01000}" for number in range(1000))]
    barred = [upsert(name) for name in exclude[1:]]
    result = report(*ITEMS, *barred, *visits(ONE_STAR[:50], exclude=exclude), driver=driver)
    assert result.regret < 0 < result.hindsight <= 0.1
    assert max(map(len, driver.state.values())) < MAX_RECORD_BYTES // 100


@pytest.mark.slow
def test_on_expiring_noise_hindsight_is_level_with_the_reward():
    result = report(*news(0))
    assert result.hindsight == pytest.approx(0.1, abs=0.025)
    assert result.regret < 0


@pytest.mark.slow
def test_on_news_only_a_broken_learner_has_regret(monkeypatch):
    assert max(point.regret for point in report(*news(1.5)).curve[5:]) < 0
    rates = Forecast.rates
    monkeypatch.setattr(Forecast, "rates", lambda forecast: 0 * rates(forecast))
    monkeypatch.setattr(SlotExperts, "overrule", lambda *_: None)
    assert min(point.regret for point in report(*news(1.5)).curve[10:]) > 0.05


def test_clicks_claim_no_regret_under_any_terms():
    events = visits(ONE_STAR, "clicked", k=3, exclude=[1])
    result = report({"type": "configure", "exclude": [0]}, *ITEMS, *events)
    assert result.reward <= 0.1 and result.hindsight is result.regret is None


@pytest.mark.slow
def test_figures_are_the_same_after_restarts_between_a_draw_and_its_jobs():
    events = [*news(1.5, 200), {"type": "configure", "exclude": [190]}]
    events += [*visits(range(150, 200), k=3), *visits(range(150, 200), exclude=[160])]
    driver = Driver()
    for start in range(0, len(events), 7):
        driver.send(*events[start : start + 7])
        driver.restart()
    assert driver.engine.feeds()[0].schedule == report(*events)
