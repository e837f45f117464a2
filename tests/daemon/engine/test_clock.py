import pytest

from tests.support.engine import Driver, select, upsert

NOW = 1_800_000_000
YEAR = 365 * 86_400


@pytest.fixture
def driver():
    driver = Driver()
    driver.accept(upsert("a", [1], expires_at=NOW + 100, payload=1, score=1), upsert("b", [1]))
    return driver


@pytest.mark.parametrize(
    "expiry",
    [NOW, f"{NOW}", "2027-01-15T08:00:00Z", "2027-01-15 08:00", "2027-01-15T10:00:00.000+02:00"],
)
def test_an_item_expires_at_its_time_however_that_is_spelt(expiry):
    driver = Driver()
    driver.accept(upsert("a", [1], expires_at=expiry))
    assert driver.pick(ts=NOW - 0.001) == ["a"]
    assert driver.pick(ts=NOW) == []


def test_the_clock_never_runs_backwards(driver):
    assert driver.pick(ts=NOW + 100) == ["b"]
    driver.accept(upsert("late", [1], ts=NOW, expires_at=NOW + 50))
    driver.restart()
    assert driver.pick(ts=NOW) == driver.pick(timestamp=NOW) == ["b"]


def test_ts_comes_before_the_time_of_the_record(driver):
    assert driver.pick(ts=NOW, timestamp=NOW + 200) == ["a", "b"]
    assert driver.pick(timestamp=NOW + 200) == ["b"]


def test_each_feed_has_its_own_clock(driver):
    driver.accept(upsert("x", feed="other", ts=NOW + YEAR))
    assert driver.pick() == ["a", "b"]


@pytest.mark.parametrize("ts", [NOW + 3600, NOW + 10 * YEAR, NOW * 1000, 1e308])
def test_a_ts_far_ahead_of_the_log_counts_as_missing(driver, ts):
    driver.accept(upsert("c", [1], ts=ts), timestamp=NOW)
    assert driver.pick(ts=ts, timestamp=NOW + 1) == ["a", "b", "c"]
    assert driver.pick(ts=ts, timestamp=NOW + 100) == ["b", "c"]


def test_a_ts_far_ahead_does_not_expire_a_catalogue_that_lives_in_the_past(driver):
    logged = NOW + YEAR
    assert driver.pick(ts=NOW, timestamp=logged) == ["a", "b"]
    driver.restart()
    assert driver.pick(ts=NOW * 1000, timestamp=logged) == ["a", "b"]


def test_without_a_log_years_may_pass_but_milliseconds_move_nothing(driver):
    assert driver.pick(ts=NOW * 1000) == ["a", "b"]
    assert driver.pick(ts=NOW + 50 * YEAR) == ["b"]


@pytest.mark.parametrize(
    "event",
    [
        upsert("a", [0]),
        select(query=[0]),
        select(query=[0], session="s"),
        {"type": "configure", "index": "none"},
        {"type": "delete", "id": ""},
        {"type": "schedule", "k": 5000},
    ],
)
def test_a_refused_event_expires_nothing(driver, event):
    before = driver.ask(select())
    driver.refuse(event | {"ts": NOW + 200})
    assert driver.ask(select()) == before


def test_an_upsert_does_not_bring_an_expired_item_back(driver):
    driver.accept(upsert("a", ts=NOW + 100))
    assert driver.pick() == ["b"]
    driver.accept(upsert("a", [1]))
    driver.restart()
    assert [item.get("payload") for item in driver.ask(select())["items"]] == [None, None]
    assert driver.pick() == ["b", "a"]


def test_an_expiry_can_be_put_off_until_it_comes(driver):
    driver.accept(upsert("a", ts=NOW + 99, expires_at=NOW + 300))
    assert driver.pick(ts=NOW + 200) == ["a", "b"]


def test_expiry_between_waiting_selects(driver):
    first, second, third = driver.send(select(ts=NOW), select(ts=NOW + 100), select(ts=NOW))
    assert [len(decision["items"]) for decision in (first, second, third)] == [2, 1, 1]
