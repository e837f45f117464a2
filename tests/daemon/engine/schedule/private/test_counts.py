"""The method `counts` through the engine: its audit, its ledger and its records."""

import json
import math
from functools import cache

import numpy as np
import pytest

from online_submod import InputError
from online_submod.privacy import Accountant, Ledger, PrivacyTerms
from online_submod.privacy.accountant import Account, Charge
from online_submod.privacy.counts import histogram, method
from online_submod.privacy.jobs import ALLOWANCE, WindowJobs
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.state.storage import StateError
from online_submod_daemon.protocol.limits import MAX_RECORD_BYTES
from tests.support.audit import audited_epsilon
from tests.support.engine import Driver, ids, record, upsert
from tests.support.private_feed import PrivateFeed, crowd, feedback, privacy, schedule
from tests.support.state_samples import SAMPLES, read_sample

PACED = {"method": "counts", "window_s": 240, "epoch_s": None}


@cache
def before_the_target():
    """Two items are tied, and the audience is one user short of a release. That shows most."""
    budget = Accountant.open(PrivacyTerms(epsilon=1), 0).current.for_draws
    short = math.ceil(100 * histogram.deviation_for(budget) / ALLOWANCE) - 1
    feed = PrivateFeed(items=2, slots=1, max_per_user=3, **PACED)
    feed.accept(*crowd(short, liked=[]) * 3)
    return feed.state


def signs_of(target, secret):
    """Whether counts were released early, whether i1 led, and whether a later item did."""
    engine = Engine(privacy_key=secret)
    engine.load(before_the_target().items())
    first = [feedback("target", liked=["i1"])] * 3 * target + [schedule(10)]
    later = [{"type": "delete", "id": "i0"}, upsert("late"), *map(upsert, range(12))]
    later += [feedback("target", liked=["late"])] * 60 * target + [schedule(240)]
    (early,) = engine.apply([record(event) for event in first]).outputs
    released = engine.feeds()[0].schedule.epsilon_spent > 0.5
    (last,) = engine.apply([record(event) for event in later]).outputs
    leaders = [ids(json.loads(output.value)) for output in (early, last)]
    signs = [released, released and leaders[0] == ["i1"], leaders[1] == ["late"]]
    return [*signs, all(signs)]


@pytest.mark.slow
def test_the_audit_stays_within_epsilon():
    assert audited_epsilon(signs_of, 200) <= 1


def faint_noise(monkeypatch):
    draw = histogram.discrete_gaussians
    monkeypatch.setattr(histogram, "discrete_gaussians", lambda *terms: draw(*terms) // 100)


def exact_head_count(monkeypatch):
    def leaky(exact, ledger, coins):
        noisy = histogram.with_noise(exact, ledger, coins)
        return noisy._replace(counts=exact / ALLOWANCE) if len(exact) == 1 else noisy

    monkeypatch.setattr(method, "with_noise", leaky)


def uncapped(monkeypatch):
    monkeypatch.setattr(WindowJobs, "weight_for", lambda *_: ALLOWANCE * 10)


@pytest.mark.parametrize("damage", [faint_noise, exact_head_count, uncapped])
@pytest.mark.slow
def test_the_same_audit_catches_a_broken_mechanism(monkeypatch, damage):
    before_the_target()
    damage(monkeypatch)
    assert audited_epsilon(signs_of, 50) > 1


def test_the_ledger_refuses_noise_that_is_too_faint(monkeypatch):
    monkeypatch.setattr(histogram, "deviation_for", lambda _: 2 * ALLOWANCE)
    with pytest.raises(InputError, match="would bring"):
        histogram.with_noise(np.zeros(3, np.int64), Ledger(1, max_rho=0.02), None)


@pytest.fixture
def charges(monkeypatch):
    """For each epoch's feedback, the share of the draws' budget that it has been charged."""
    paid, charge = {}, Account.charge

    def spy(account, cohorts, cost, *rest):
        for cohort in cohorts:
            key = account.window, cohort.epoch
            paid[key] = paid.get(key, 0) + cost / account.for_draws
        return charge(account, cohorts, cost, *rest)

    monkeypatch.setattr(Account, "charge", spy)
    return paid


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        [privacy(**PACED)],
        [privacy(**PACED | {"epoch_s": 5})],
        [privacy(**PACED | {"method": "greedy"}), schedule(25), privacy(**PACED)],
        [privacy(**PACED, max_per_user=9, memory_s=10)],
        [{"type": "configure", "privacy": None}, privacy(**PACED)],
        [{"type": "drop"}, privacy(20, **PACED), upsert("i3")],
    ],
)
def test_no_change_reads_feedback_again_without_paying(monkeypatch, charges, change):
    read, count = [], method.histogram
    monkeypatch.setattr(method, "histogram", lambda *a: read.append(count(*a)) or read[-1])
    feed = PrivateFeed(**PACED)
    feed.accept(*crowd(700, liked=["i3"]))
    assert feed.shown(10, k=1) == ["i3"]
    feed.accept(*crowd(30, "waiting", liked=["i3"]))
    feed.shown(20)
    feed.send(*change)
    feed.restart()
    feed.send(*(schedule(second) for second in range(30, 500, 10)))
    dropped = change[0]["type"] == "drop"
    assert sum(exact.sum() for exact in read) / ALLOWANCE == pytest.approx(700 if dropped else 730)
    assert 0.999 < max(charges.values()) <= 1
    assert feed.report.epsilon_spent <= 1


def test_cohorts_pay_what_the_poorest_has_left_unless_that_is_under_half():
    accountant = Accountant.open(PrivacyTerms(epsilon=1), 0)
    account, budget = accountant.current, accountant.current.for_draws
    for epoch, share in enumerate([0.6, 0.3, 0]):
        accountant.next_epoch(3600 * (epoch + 1))
        account.charge(account.cohorts[-1:], share * budget)
    assert account.charge_rest() == Charge(pytest.approx(0.7 * budget), [1, 2])
    assert account.charge_rest() is None


@pytest.mark.slow
def test_a_crash_before_the_commit_gives_the_same_noise():
    feed = PrivateFeed(**PACED)
    for second in range(10, 300, 10):
        feed.accept(*crowd(150, f"{second} ", liked=[f"i{second % 7}"]))
        lost = feed.engine.apply([record(schedule(second))])
        feed.restart()
        feed.shown(second)
        assert lost.changes == feed.outcome.changes


@pytest.mark.slow
def test_counts_are_written_in_pages_and_only_at_a_release():
    feed = PrivateFeed(items=0, **PACED)
    names = [f"{number:01024}" for number in range(1100)]
    feed.accept(*map(upsert, names))
    feed.shown(240)
    assert max(map(len, feed.state.values())) < MAX_RECORD_BYTES
    assert len(pages_in(feed.state)) == 3
    feed.shown(250)
    assert not pages_in(feed.outcome.changes)
    feed.accept(*({"type": "delete", "id": name} for name in names[5:]))
    feed.shown(480)
    (key,) = pages_in(feed.state)
    assert feed.state == dict(feed.engine.dump())
    damaged = Engine()
    damaged.load((feed.state | {key: b"\x93\x01\x91\xa1a\xc4\x00"}).items())
    with pytest.raises(StateError, match="damaged"):
        damaged.feeds()


def pages_in(records):
    return [key for key in records if key.startswith(b"default\0lm")]


def test_a_stored_feed_keeps_its_method_and_a_new_one_counts():
    driver = Driver()
    driver.state = read_sample(SAMPLES / "version-1.json")["records"]
    driver.restart()
    for feed in ("private", "new"):
        driver.accept({"type": "configure", "feed": feed, "privacy": {"epsilon": 400}})
    assert b"greedy" in driver.state[b"private\0c"]
    assert b"counts" in driver.state[b"new\0c"]
