"""Neighbouring streams through the real engine: by their outputs, and by their exact scores."""

import json
import math
from random import Random

import numpy as np
import pytest

from online_submod.privacy import Accountant, Ledger, draw, mechanism, release
from online_submod.privacy.counts import histogram, method
from online_submod.privacy.jobs import ALLOWANCE, WindowJobs
from online_submod.privacy.zcdp import epsilon_of, rho_of, temperature_for
from online_submod_daemon.engine.fold import Engine
from tests.support.audit import DELTA, audited_epsilon, wilson
from tests.support.engine import Driver, ids, record, upsert
from tests.support.private_feed import (
    STARTS,
    PrivateFeed,
    crowd,
    feedback,
    privacy,
    restless_stream,
    schedule,
    wants,
)

pytestmark = pytest.mark.slow

EPSILON = 1.0


def signs_of(target, secret, epochs=4):
    """Whether b leads once, twice, ... Without the target the items are tied, which shows most."""
    events = [privacy(epoch_s=50) | {"schedule": {"slots": 1}}, upsert("a"), upsert("b")]
    events += [feedback("one", liked=["a"]), feedback("other", liked=["b"])]
    events += [feedback("target", liked=["b"])] * 20 * target
    events += [schedule(50 * epoch) for epoch in range(1, epochs + 1)]
    outputs = Engine(privacy_key=secret).apply([record(event) for event in events]).outputs
    leads = sum(ids(json.loads(output.value)) == ["b"] for output in outputs)
    return leads > np.arange(epochs)


def test_the_audit_stays_within_epsilon():
    assert audited_epsilon(signs_of, 400) <= EPSILON


def too_cold(monkeypatch):
    monkeypatch.setattr(draw, "temperature_for", lambda *terms: temperature_for(*terms) // 20)
    monkeypatch.setattr(Ledger, "charge", lambda *_: None)  # It would refuse such picks.


def uncapped(monkeypatch):
    monkeypatch.setattr(WindowJobs, "weight_for", lambda *_: ALLOWANCE)


def never_forgetting(monkeypatch):
    monkeypatch.setattr(Accountant, "charge_draw", lambda self: self.current.for_draws / 2)


@pytest.mark.parametrize("damage", [too_cold, uncapped])
def test_the_same_audit_catches_a_broken_mechanism(monkeypatch, damage):
    damage(monkeypatch)
    assert audited_epsilon(signs_of, 400) > EPSILON


def observed(monkeypatch, events):
    """All that the samplers were given, with their answers fixed so that two runs stay in step."""
    picks, sums, random = [], [], Random(0)

    def pick(scores, temperature, _):
        picks.append((scores, temperature))
        return random.randrange(len(scores))

    def noisy(exact, variance, _):
        sums.append((np.array(exact, float), variance))
        return [0] * len(exact)

    def counts(exact, ledger, coins):
        deviation = histogram.with_noise(exact, ledger, coins).deviation
        sums.append((exact.astype(float), (deviation * ALLOWANCE) ** 2))
        made_up = [random.choice([0, 20, 400]) * random.random() for _ in exact]
        return histogram.Noisy(np.array(made_up), deviation)

    monkeypatch.setattr(method, "with_noise", counts)
    monkeypatch.setattr(mechanism, "softmax_draw", pick)
    monkeypatch.setattr(release, "noisy", noisy)
    driver = Driver()
    decisions = [answer for answer in driver.send(*events) if answer["type"] == "decision"]
    return decisions, picks, sums, driver.engine.feeds()[0].schedule


def exact_rho(monkeypatch, events, is_target):
    """The zCDP cost to the target, from how far the samplers' real inputs move."""
    answers, picks, sums, report = observed(monkeypatch, events)
    others, other_picks, other_sums, other_report = observed(
        monkeypatch, [event for event in events if not is_target(event)]
    )
    assert (answers, report) == (others, other_report)  # Nothing reaches them but the samplers.
    rho = 0.0
    for (scores, temperature), (other, same) in zip(picks, other_picks, strict=True):
        assert temperature == same
        rho += (np.ptp(scores - other) / temperature) ** 2 / 8
    for (exact, variance), (other, same) in zip(sums, other_sums, strict=True):
        assert variance == same
        rho += ((exact - other) ** 2).sum() / (2 * variance)
    return rho, report


def is_target(event):
    return event.get("user") == "target"


@pytest.mark.parametrize("first", ["greedy", "counts"])
@pytest.mark.parametrize("seed", range(3))
def test_no_stream_of_changes_costs_a_user_more_than_the_budget(monkeypatch, seed, first):
    random = Random(seed)
    events = list(restless_stream(random, 330, switch_off=True, **STARTS[first]))
    start = next(n for n, event in enumerate(events) if (event.get("ts") or 0) >= 100)
    for _ in range(random.choice([1, 3, 30])):
        job = feedback("target", random.uniform(100, 199), **wants(random))
        events.insert(start + random.randrange(-40, 200), job)
    # While privacy is off, the stream holds no feedback.
    events = [
        event
        for n, event in enumerate(events)
        if not is_target(event) or _is_private_after(events[:n])
    ]
    rho, _ = exact_rho(monkeypatch, events, is_target)
    assert 0 < rho <= rho_of(EPSILON, DELTA)


def _is_private_after(events):
    return [event["privacy"] for event in events if "privacy" in event][-1] is not None


def worst_case(*times, **terms):
    """The target likes an item that the fixed answers above rarely pick."""
    events = [privacy(**terms), {"type": "configure", "schedule": {"slots": 1}}]
    events += [upsert(f"i{number}") for number in range(50)]
    for second in range(0, 700, 10):
        events += [schedule(second)]
        events += [feedback("target", liked=["i49"])] * (second in times)
    return events


@pytest.mark.parametrize("terms", [*STARTS.values(), {"method": "counts"}])
def test_the_worst_user_spends_nearly_all_of_the_budget(monkeypatch, terms):
    rho, report = exact_rho(monkeypatch, worst_case(0, **terms), is_target)
    assert 0.96 * rho_of(EPSILON, DELTA) < rho <= rho_of(EPSILON, DELTA)
    assert epsilon_of(rho, DELTA) <= report.epsilon_spent <= EPSILON


def test_exact_accounting_catches_feedback_that_is_never_dropped(monkeypatch):
    never_forgetting(monkeypatch)
    assert exact_rho(monkeypatch, worst_case(0), is_target)[0] > rho_of(EPSILON, DELTA)


def test_the_total_covers_a_user_whose_windows_meet_in_the_same_draws(monkeypatch):
    rho, report = exact_rho(monkeypatch, worst_case(90, 100, 290, 300, 490, 500), is_target)
    assert rho > 6 * rho_of(EPSILON, DELTA)  # More than six windows would cost one by one.
    assert epsilon_of(rho, DELTA) <= report.epsilon_total


def test_draws_follow_the_stated_temperature():
    """τ = c·√(kL / 8ρ), here with c = 1, k = 1, L = 1000, and nine tenths of ρ."""
    feed = PrivateFeed(items=2, slots=1, epoch_s=0.1)
    feed.accept(*crowd(75, liked=["i1"]))
    answers = feed.send(*(schedule((epoch + 1.5) / 10) for epoch in range(1000)))
    temperature = math.sqrt(1000 / (8 * 0.9 * 0.02436))
    low, high = wilson(sum(ids(answer) == ["i1"] for answer in answers), 1000)
    assert low < 1 / (1 + math.exp(-75 / temperature)) < high
