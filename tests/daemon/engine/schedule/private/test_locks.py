"""Neither a request, a configure nor a drop gives a user's feedback a second budget."""

import json

import pytest

from online_submod.privacy import mechanism
from online_submod.privacy.counts import histogram, method
from online_submod.privacy.jobs import ALLOWANCE
from online_submod.privacy.zcdp import rho_of
from online_submod_daemon.protocol.limits import Limits
from tests.support.engine import Driver, ids, record, select, upsert
from tests.support.private_feed import PrivateFeed, crowd, feedback, privacy, schedule

DAY, NOW = 86_400, 1_800_000_000 + 3600
BUDGET = rho_of(1, 1e-6)


@pytest.fixture
def costs(monkeypatch):
    """The zCDP cost of each draw to the one user who gives feedback, from the sampler's inputs."""
    seen, choose = [], mechanism.softmax_draw

    def spy(gains, temperature, randomness):
        seen.append((int(gains.max() - gains.min()) / temperature) ** 2 / 8)
        return choose(gains, temperature, randomness)

    def spy_on_counts(exact, ledger, randomness):
        noisy = histogram.with_noise(exact, ledger, randomness)
        seen.append(((exact / ALLOWANCE / noisy.deviation) ** 2).sum() / 2)
        return noisy

    monkeypatch.setattr(mechanism, "softmax_draw", spy)
    monkeypatch.setattr(method, "with_noise", spy_on_counts)
    return seen


def feed_with_history(start, **terms):
    driver = Driver()
    configure = {"type": "configure", "schedule": {"slots": 1}, "privacy": {"epsilon": 1} | terms}
    events = [configure, upsert("a"), upsert("b")]
    driver.accept(*(event | {"ts": start} for event in events), timestamp=NOW)
    return driver


@pytest.mark.slow
@pytest.mark.parametrize(
    ("own_ts", "name"),
    [(None, "counts"), (None, "greedy"), (NOW, "greedy"), (NOW * 1000, "greedy")],
)
def test_requests_that_step_through_history_renew_no_live_users_cap(costs, own_ts, name):
    driver = feed_with_history(NOW - 31 * DAY, method=name)
    for hour in range(1, 30 * 24, 6):
        driver.accept(feedback("u", own_ts, liked=["a"]), timestamp=NOW + hour / 24)
        driver.ask(schedule(NOW - 31 * DAY + hour * 3600), NOW + hour / 24)
        if hour % 5 == 0:
            driver.restart()
    assert sum(costs) == 0
    for hour in range(1, 50):
        driver.ask(schedule(), NOW + hour * 3600)
    assert 0.9 * BUDGET < sum(costs) <= BUDGET  # It waited for its own day, and counted once.
    assert dict(driver.engine.dump()) == driver.state


def test_a_request_cannot_end_a_window_before_its_time(costs):
    driver = feed_with_history(NOW, window_s=1, epoch_s=1)
    for second in range(1, 60):
        driver.accept(feedback("u", liked=["a"]), timestamp=NOW)
        driver.ask(schedule(NOW + second), NOW)
    driver.ask(schedule(), NOW + 1)
    assert 0 < sum(costs) <= BUDGET


@pytest.mark.parametrize("dropped_at", [0, 30, 90])
def test_privacy_that_was_spent_stays_spent_after_drop(costs, dropped_at):
    feed = PrivateFeed(items=2, slots=1)
    feed.accept(feedback("u", liked=["i0"]))
    feed.send(*map(schedule, range(0, dropped_at + 1, 10)))
    before = feed.report
    feed.accept({"type": "drop"})
    assert feed.engine.feeds() == [] and list(feed.state) == [b"default\0x"]
    feed.restart()
    feed.accept(privacy(dropped_at, epsilon=500) | {"schedule": {"slots": 1}})
    assert feed.report.epsilon_total == before.epsilon_total
    feed.accept(privacy(), upsert("i0"), upsert("i1"), feedback("u", liked=["i0"]))
    feed.send(*map(schedule, range(dropped_at, 300, 10)))
    assert 0.9 * BUDGET < sum(costs) <= BUDGET


def test_a_schedule_that_outgrows_its_message_is_cut_short_and_charged():
    names = [f"{number:0900}" for number in range(1500)]
    feed, plain = PrivateFeed(items=0), PrivateFeed(items=0)
    for each in (feed, plain):
        each.accept(*map(upsert, names))
    answer = feed.ask(schedule(10, k=1000, request_id="r"))
    assert answer["truncated"] and 899_000 < len(feed.outcome.outputs[0].value) <= 900_000
    assert ids(answer)[:3] == plain.shown(10)
    assert feed.report == plain.report and feed.report.epsilon_spent > 0


def test_a_schedule_with_no_room_at_all_is_refused_before_the_draw():
    feed = PrivateFeed(limits=Limits(max_decision_bytes=200))
    assert feed.refuse(schedule(10, request_id="r" * 100))["code"] == "limit_exceeded"
    assert feed.report.epsilon_spent == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (None, "turn it off"),
        ({"locked": False}, "unlock it"),
        ({"locked": None}, "unlock it"),
        ({"epsilon": 1.01}, "raise epsilon"),
        ({"delta": 1e-6}, "raise delta"),
        ({"delta": None}, "raise delta"),
        ({"window_s": 99}, "shorten window_s"),
        ({"epsilon": 0.5, "window_s": 50}, "shorten window_s"),
    ],
)
def test_locked_privacy_cannot_be_weakened(change, words):
    feed = PrivateFeed(locked=True, delta=1e-7)
    feed.restart()
    error = feed.refuse({"type": "configure", "privacy": change})
    assert error["code"] == "privacy_locked" and words in error["message"]


def test_locked_privacy_can_be_tightened_and_tuned_and_only_drop_ends_it():
    feed = PrivateFeed(locked=True)
    feed.accept(privacy(epsilon=0.5, window_s=200, epoch_s=5, max_per_user=3, method="hedge"))
    assert feed.refuse(privacy(window_s=200))["code"] == "privacy_locked"
    feed.accept({"type": "drop"}, upsert("a"), {"type": "configure", "privacy": None})
    assert not feed.engine.feeds()[0].private


@pytest.mark.parametrize(
    ("part", "field", "value"),
    [
        ("privacy", "memory_s", 30),
        ("privacy", "epoch_s", 5),
        ("privacy", "delta", 1e-3),
        ("privacy", "window_s", 9000),
        ("privacy", "max_per_user", 4),
        ("privacy", "method", "hedge"),
        ("schedule", "slots", 3),
        ("schedule", "budget", 4),
    ],
)
def test_null_resets_a_field_inside_a_setting(part, field, value):
    changed, untouched = Driver(), Driver()
    for driver in (changed, untouched):
        driver.accept({"type": "configure", "privacy": {"epsilon": 1}, "schedule": {}})
    changed.accept(*({"type": "configure", part: {field: each}} for each in (value, None)))
    assert changed.state[b"default\0c"] == untouched.state[b"default\0c"]


@pytest.mark.parametrize(("terms", "hindsight"), [({}, 1), ({"k": 1}, 0), ({"exclude": ["i1"]}, 0)])
def test_released_hindsight_has_the_terms_of_what_was_shown(terms, hindsight):
    feed = PrivateFeed(epsilon=500)
    feed.shown(request_id="r", **terms)
    feed.accept(*crowd(300, liked=["i1"], request_id="r"))
    feed.restart()
    feed.shown(100)
    assert feed.report.hindsight == pytest.approx(hindsight, abs=0.02)
    assert feed.report.reward == pytest.approx(hindsight, abs=0.02)


@pytest.mark.slow
def test_no_public_refusal_depends_on_private_feedback():
    accepted = []
    for users in (0, 100, 5000):
        feed = PrivateFeed(limits=Limits(max_memory_bytes=1 << 20))
        refused = feed.send(*crowd(users, liked=["i1"]))
        assert bool(refused) == (users == 5000)
        feed.apply([record(upsert(n, [1] * 64)) for n in range(3000)] + [record(select())])
        accepted.append([json.loads(output.value) for output in feed.outcome.outputs])
        assert feed.engine.memory.used <= 1 << 20
    assert accepted[0] == accepted[1] == accepted[2] and len(accepted[0]) > 1000
