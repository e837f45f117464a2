"""Logs that differ in one user's feedback in one window, whenever it arrives and is forgotten."""

from random import Random

import numpy as np
import pytest

from online_submod.privacy import mechanism, release
from online_submod.privacy.counts import histogram, method
from online_submod.privacy.jobs import ALLOWANCE
from online_submod.privacy.zcdp import epsilon_of, rho_of
from tests.support.engine import Driver, upsert
from tests.support.private_feed import PrivateFeed, crowd, feedback, privacy, schedule, wants

WINDOW_S, DELTA = 100, 1e-6
ROUNDING = 1 + 1e-5


def forget(user, ts=None):
    return {"type": "forget", "user": user, "ts": ts}


class Observer:
    """Notes the exact inputs of all samplers, and makes up their answers to keep runs in step."""

    def __init__(self, monkeypatch):
        monkeypatch.setattr(method, "with_noise", self._counts)
        monkeypatch.setattr(mechanism, "softmax_draw", self._pick)
        monkeypatch.setattr(release, "noisy", self._sums)

    def run(self, events, restarts=()):
        self.picks, self.sums, self._random = [], [], Random(0)
        driver, answers, spent = Driver(), [], 0.0
        for number, event in enumerate(events):
            answers += driver.send(event)
            spent = max(spent, driver.engine.feeds()[0].schedule.epsilon_spent)
            if number in restarts:
                driver.restart()
        assert dict(driver.engine.dump()) == driver.state
        return (answers, spent, driver.engine.feeds()[0].schedule), self.picks, self.sums

    def cost(self, one, other, restarts=()):
        """The zCDP cost of telling two logs apart, and the ledger's highest charge for a window."""
        public, picks, sums = self.run(one, restarts)
        same, other_picks, other_sums = self.run(other)
        assert public == same  # Feedback reaches nothing but the samplers.
        rho = 0.0
        for (scores, temperature), (others, _) in zip(picks, other_picks, strict=True):
            rho += (np.ptp(scores - others) / temperature) ** 2 / 8
        for (exact, variance), (others, _) in zip(sums, other_sums, strict=True):
            rho += ((exact - others) ** 2).sum() / (2 * variance)
        return rho, public[1]

    def _pick(self, scores, temperature, _):
        self.picks.append((scores, temperature))
        return self._random.randrange(len(scores))

    def _sums(self, exact, variance, _):
        self.sums.append((np.array(exact, float), variance))
        return [0] * len(exact)

    def _counts(self, exact, ledger, coins):
        deviation = histogram.with_noise(exact, ledger, coins).deviation
        self.sums.append((exact.astype(float), (deviation * ALLOWANCE) ** 2))
        made_up = [self._random.choice([0, 20, 400]) * self._random.random() for _ in exact]
        return histogram.Noisy(np.array(made_up), deviation)


@pytest.fixture
def observer(monkeypatch):
    return Observer(monkeypatch)


def shuffled_log(random, name):
    """Pairs of an event and, for Ann's feedback, its window: that of its `ts` or of the clock."""
    epoch_s = random.choice([None, 50]) if name == "counts" else 50
    terms = privacy(0, method=name, epoch_s=epoch_s, max_per_user=random.choice([1, 1, 2, 3]))
    yield terms | {"schedule": {"slots": 2}}, None
    for number in range(8):
        yield upsert(f"i{number}", topics={random.choice("xyz"): random.random()}), None
    clock, longest_step = 0, random.choice([60, 150, 400])
    while clock < 900:
        for _ in range(random.choice([0, 2, 25 if clock == 0 else 5])):
            ts = random.choice([None, random.uniform(0, 900), 100 * random.randrange(9)])
            user = random.choice(["ann", "ann", "ann", "bob"])
            window = max(ts or 0, clock) // WINDOW_S
            yield feedback(user, ts, **wants(random)), window if user == "ann" else None
        if random.random() < 0.15:
            yield forget(random.choice(["ann", "bob"]), random.choice([None, clock + 150])), None
        if random.random() < 0.1:
            yield {"type": "configure", "privacy": {"max_per_user": random.choice([1, 4])}}, None
        clock += random.uniform(0, longest_step)
        yield schedule(clock), None
    for step in range(1, 5):
        yield schedule(clock + 50 * step), None


@pytest.mark.slow
@pytest.mark.parametrize("name", ["counts", "greedy", "hedge"])
@pytest.mark.parametrize("seed", range(3))
def test_one_users_feedback_in_one_window_costs_what_the_ledger_charged(observer, seed, name):
    random = Random(seed)
    log = list(shuffled_log(random, name))
    whole, costs = [event for event, _ in log], []
    for window in sorted({window for _, window in log} - {None}):
        without = [event for event, own in log if own != window]
        rho, charged = observer.cost(whole, without, random.sample(range(len(whole)), 2))
        assert epsilon_of(rho / ROUNDING, DELTA) <= charged <= 1
        costs.append(rho)
    assert max(costs) > 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["counts", "greedy"])
def test_a_like_for_a_late_window_suppresses_none_of_the_earlier_ones(observer, name):
    start = [privacy(0, method=name, epoch_s=50), upsert("a"), upsert("b")]
    history = [feedback("ann", 100 * window + 5, liked=["a"]) for window in range(1, 31)]
    history += [schedule(50 * step) for step in range(1, 70)]
    late = feedback("ann", 3205, liked=["b"])
    rho, _ = observer.cost([*start, late, *history], [*start, *history])
    assert 0 < rho <= rho_of(1, DELTA)


def likes_released(observer, *events):
    """The exact counts of the items a and b over all releases, in users."""
    start = [privacy(0, method="counts", epoch_s=50), upsert("a"), upsert("b")]
    _, _, sums = observer.run([*start, *events], restarts=range(0, 99, 2))
    return (sum(exact for exact, _ in sums if len(exact) == 2) / ALLOWANCE).round(6).tolist()


def test_windows_that_the_clock_skips_count_with_half_a_cap_between_them(observer):
    skipped = [feedback("ann", 100 * window, liked=["a"]) for window in (1, 2, 3)]
    own, end = feedback("ann", 500, liked=["b"]), [schedule(500), schedule(600)]
    assert likes_released(observer, own, *end) == [0, 1]
    assert likes_released(observer, own, *skipped, *end) == [0.5, 0.5]


def test_a_new_window_length_erases_the_feedback_that_waits(observer):
    early, end = feedback("ann", 150, liked=["a"]), [schedule(150), schedule(400)]
    longer = {"type": "configure", "privacy": {"window_s": 200}}
    assert likes_released(observer, early, *end) == [1, 0]
    assert likes_released(observer, early, longer, *end) == [0, 0]


@pytest.mark.parametrize("ts", [None, 150])
def test_forget_takes_unread_likes_and_leaves_the_cap(observer, ts):
    ann, bob = feedback("ann", ts, liked=["a"]), feedback("bob", ts, liked=["b"])
    end = [schedule(100), schedule(200), ann | {"ts": 250}, schedule(300)]
    assert likes_released(observer, ann, bob, *end) == [2, 1]
    assert likes_released(observer, ann, bob, forget("ann", 60), ann, *end) == [1, 1]


@pytest.mark.parametrize("name", ["counts", "greedy", "hedge"])
def test_a_forgotten_user_reaches_no_sampler(observer, name):
    start = [privacy(0, method=name), *map(upsert, ["i0", "i1"]), *crowd(3, liked=["i0"])]
    ann = [feedback("ann", liked=["i1"]), feedback("ann", 150, clicked=["i1"]), forget("ann", 20)]
    end = [schedule(50 * step) for step in range(1, 7)]
    assert observer.cost([*start, *ann, *end], [*start, *end])[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("switch", [[], [{"type": "configure", "privacy": None}]])
def test_forget_erases_likes_from_the_state_and_rewrites_only_their_pages(switch):
    steady, restarted = PrivateFeed(), PrivateFeed()
    secret = {"topics": ["SECRET" * 150], "liked": ["i1"]}
    for feed in (steady, restarted):
        feed.accept(feedback("ann", **secret), *crowd(2000, liked=["i2"]))
        feed.shown(100)
        feed.accept(feedback("ann", **secret), feedback("ann", 500, **secret), *switch)
        assert sum(b"SECRET" in value for value in feed.state.values()) == 3
        feed.accept(forget("ann"))
        assert not any(b"SECRET" in value for value in feed.state.values())
        assert sum(len(value or b"") for value in feed.outcome.changes.values()) < 10_000
    restarted.restart()
    for feed in (steady, restarted):
        feed.accept(*crowd(300, liked=["i3"]))
    assert steady.state == restarted.state == dict(restarted.engine.dump())
    assert steady.engine.memory.used == restarted.engine.memory.used


def test_a_refused_forget_is_shown_only_to_its_sender():
    feed = PrivateFeed()
    feed.refuse(forget(""))
    assert feed.outcome.outputs[0].confidential
