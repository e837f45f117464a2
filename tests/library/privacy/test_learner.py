"""The private learner as a library user meets it."""

import copy
import math
from random import Random

import pytest

import online_submod as osm
from online_submod.privacy import draw, jobs
from online_submod.privacy.zcdp import temperature_for
from online_submod_daemon.engine.fold import Engine
from tests.support.engine import Driver, ids, upsert
from tests.support.private_feed import feedback, privacy, schedule, wants

TERMS = {"epsilon": 1, "window_s": 100, "epoch_s": 10, "method": "greedy"}


def new_learner(secret=b"secret", names=range(8), rules=None, store=None, **terms):
    catalog = osm.Catalog()
    for name in names:
        catalog.upsert(name)
    terms = osm.PrivacyTerms(**TERMS | terms)
    rules = rules or osm.Rules(slots=3)
    return osm.PrivateLearner(catalog, rules, terms, secret, now=0, store=store)


def lists(learner, times=range(10, 100, 10)):
    return [learner.schedule(now=now).ids for now in times]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["counts", "greedy", "hedge"])
def test_it_gives_the_daemons_lists_and_figures(method):
    random, names, terms = Random(0), [f"i{n}" for n in range(8)], {"method": method, "epsilon": 9}
    learner, driver = new_learner(names=names, **terms), Driver()
    driver.engine = Engine(privacy_key=b"secret")
    driver.accept(privacy(0, **terms) | {"schedule": {"slots": 3}}, *map(upsert, names))
    for now in range(0, 330, 6):
        k, exclude = random.choice([None, 2, 5]), random.sample(names, random.randrange(2))
        shown = learner.schedule(k, exclude, now=now)
        assert shown.ids == ids(driver.ask(schedule(now, k=k, exclude=exclude, request_id="r")))
        visits = [(random.randrange(400), now + random.random() * 8) for _ in range(20)]
        for user, time in visits:
            fields = wants(random)
            learner.learn(user, **fields, now=time, shown=shown)
            driver.accept(feedback(user, time, request_id="r", **fields))
    report = driver.engine.feeds()[0].schedule
    assert learner.epsilon_spent == report.epsilon_spent
    assert learner.epsilon_total == report.epsilon_total
    assert len(learner.releases) == 3
    assert learner.releases == [(point.time, *point[2:]) for point in report.curve]


def test_the_secret_decides_the_coins():
    assert lists(new_learner()) == lists(new_learner()) != lists(new_learner(b"other"))
    assert lists(new_learner(None)) != lists(new_learner(None))


def test_feedback_never_causes_a_draw():
    learner = new_learner()
    learner.learn("ann", liked=[5], now=5000)
    assert learner.epsilon_spent == 0 and learner.current().ids == [0, 1, 2]


def test_a_resumed_learner_goes_on_as_the_first_does():
    store = jobs.MemoryStore()
    first, second = new_learner(store=store), new_learner()
    for user in range(300):
        first.learn(user, liked=[user % 3 + 4], now=user)
    first.advance(30)
    kept = [(window, job) for window in (0, 1) for job in store.read(window)]
    second.resume(copy.deepcopy(first.accountant), first.order, first.releases, kept)
    assert lists(first, range(30, 400, 10)) == lists(second, range(30, 400, 10))
    assert first.accountant == second.accountant


def test_the_samplers_charge_what_the_accountant_set_aside(monkeypatch):
    ledgers, build = [], osm.Ledger.__init__

    def spy(ledger, *args, **keywords):
        build(ledger, *args, **keywords)
        ledgers.append(ledger)

    monkeypatch.setattr(osm.Ledger, "__init__", spy)
    learner = new_learner()
    lists(learner, range(10, 110, 10))
    charged, account = [ledger.rho_spent for ledger in ledgers], learner.accountant.accounts[0]
    assert sum(charged) == pytest.approx(account.drawn + account.released)
    assert osm.Ledger(1, rho_spent=sum(charged)).spent == pytest.approx(1)


def test_the_ledger_refuses_a_draw_that_is_too_cold(monkeypatch):
    monkeypatch.setattr(draw, "temperature_for", lambda *terms: temperature_for(*terms) // 2)
    with pytest.raises(osm.InputError, match="would bring rho"):
        new_learner().advance(10)


@pytest.mark.slow
@pytest.mark.parametrize("epsilon", [1e-6, 1, 1000])
@pytest.mark.parametrize("delta", [5e-324, 1e-6, 1 - 1e-16])
@pytest.mark.parametrize("epoch_s", [0.001, 100, None])
@pytest.mark.parametrize("method", ["counts", "greedy"])
def test_no_draw_fails_at_the_ends_of_the_terms(epsilon, delta, epoch_s, method):
    terms = {"epsilon": epsilon, "delta": delta, "epoch_s": epoch_s, "method": method}
    learner = new_learner(names=range(40), rules=osm.Rules(slots=40), **terms)
    assert [len(shown) for shown in lists(learner, [50, 100, 200])] == [40] * 3
    assert learner.epsilon_spent <= epsilon


def test_a_ledger_adds_costs_in_rho_to_those_in_epsilon():
    ledger = osm.Ledger(1.0)
    ledger.charge(0.1)
    ledger.charge_rho(0.019)
    assert ledger.spent == pytest.approx(osm.Ledger(1.0, rho_spent=0.024).spent)
    with pytest.raises(osm.InputError, match="would bring epsilon"):
        ledger.charge_rho(0.001)
    with pytest.raises(osm.InputError, match="use zcdp"):
        osm.Ledger(1.0, composition="basic").charge_rho(0.001)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: new_learner(b""), "secret"),
        (lambda _: new_learner("text"), "secret"),
        (lambda _: new_learner(epsilon=math.nan), "epsilon"),
        (lambda _: new_learner(delta=1), "delta"),
        (lambda _: new_learner(method="best"), "method"),
        (lambda _: new_learner(rules=osm.Rules(slots=251)), "250 at most"),
        (lambda learner: learner.learn(None, liked=[1], now=0), "user"),
        (lambda learner: learner.learn("ann", liked={1: 2}, now=0), "from 0 to 1"),
        (lambda learner: learner.schedule(now=math.inf), "now"),
        (lambda learner: learner.schedule(-1, now=10), "k is -1"),
    ],
)
def test_bad_input_is_named_and_costs_nothing(call, words):
    learner = new_learner()
    with pytest.raises(osm.InputError, match=words):
        call(learner)
    assert learner.epsilon_spent == learner.nbytes == 0


def test_a_full_window_refuses_feedback(monkeypatch):
    monkeypatch.setattr(jobs, "MAX_USERS", 1)
    learner = new_learner()
    learner.learn("ann", liked=[1], now=0)
    with pytest.raises(osm.InputError, match="shorten window_s"):
        learner.learn("bob", liked=[1], now=0)
