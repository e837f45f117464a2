"""A record that trips a bug is set aside, and leaves no trace in the state."""

import pytest

import online_submod as osm
from online_submod_daemon.engine.records import EngineFault
from tests.support.engine import Driver, record, select, upsert

GOOD = [upsert("a", [1, 0]), select(session="s", k=1), upsert("b", [0, 1]), select(session="s")]


def fail_after(monkeypatch, method, trips):
    """Make a method of the catalogue do its work, and then fail if `trips` says so."""
    working = getattr(osm.Catalog, method)

    def broken(catalog, *args, **options):
        result = working(catalog, *args, **options)
        if trips(*args, **options):
            raise ZeroDivisionError("SECRET")
        return result

    monkeypatch.setattr(osm.Catalog, method, broken)


def apply_as_a_log_does(driver, events):
    fault = None
    for _ in range(len(events) + 1):
        try:
            return driver.apply([record(event) for event in events], fault)
        except EngineFault as raised:
            fault = raised
            driver.restart()
    raise AssertionError("the batch was retried without end")


@pytest.mark.parametrize("method", ["upsert", "get"], ids=["applying", "storing"])
def test_the_rest_of_the_batch_takes_effect_once(monkeypatch, caplog, method):
    clean, driver = Driver(), Driver()
    expected = clean.send(*GOOD)
    fail_after(monkeypatch, method, lambda item_id, *_, **__: item_id == "poison")
    poison = upsert("poison", [1, 1], score=9, ts=50)
    first, error, again, last = apply_as_a_log_does(driver, [*GOOD[:2], poison, poison, *GOOD[2:]])
    assert [first, last] == expected
    assert error["code"] == again["code"] == "internal_error"
    assert [letter.code for letter in driver.outcome.dead_letters] == ["internal_error"] * 2
    assert driver.state == clean.state == dict(driver.engine.dump())
    assert "ZeroDivisionError" in caplog.text


@pytest.mark.parametrize("session", [None, "s"])
def test_a_bug_in_a_select_needs_no_restore(monkeypatch, session):
    driver = Driver()
    driver.accept(upsert("a", [1], expires_at=5), upsert("b", [1]))
    fail_after(monkeypatch, "answer", lambda request, _: request.k == 7)
    error = driver.refuse(select(k=7, ts=9, request_id="r", session=session))
    assert (error["code"], error["request_id"]) == ("internal_error", "r")
    assert driver.pick(session=session) == ["a", "b"]


def test_the_log_of_a_private_feed_leaves_out_the_message(monkeypatch, caplog):
    driver = Driver()
    driver.accept({"type": "configure", "privacy": {"epsilon": 1}})
    fail_after(monkeypatch, "upsert", lambda *_, **__: True)
    apply_as_a_log_does(driver, [upsert("a")])
    assert "ZeroDivisionError" in caplog.text
    assert "SECRET" not in caplog.text.replace('ZeroDivisionError("SECRET")', "")
