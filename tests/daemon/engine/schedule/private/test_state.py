"""A private feed's state, its refusals, and what it lets out."""

import json
from random import Random

import pytest

from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.schedule.private import records
from online_submod_daemon.engine.state.storage import StateError
from online_submod_daemon.protocol.limits import MAX_RECORD_BYTES, Limits
from tests.support.engine import Driver, ids, record, upsert
from tests.support.private_feed import (
    STARTS,
    PrivateFeed,
    crowd,
    feedback,
    privacy,
    restless_stream,
    schedule,
)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "first"), list(enumerate(STARTS)))
def test_restarts_and_batch_cuts_change_no_draw_and_no_byte(seed, first):
    random = Random(seed)
    events = list(restless_stream(random, 330, switch_off=True, **STARTS[first]))
    whole, pieces = Driver(Limits(max_decisions=3)), Driver(Limits(max_decisions=3))
    expected, answers = whole.send(*events), []
    while events:
        size = random.randint(1, 80)
        batch, events = events[:size], events[size:]
        answers += pieces.send(*batch)
        if random.random() < 0.5:
            shuffled = random.sample(list(pieces.state.items()), len(pieces.state))
            pieces.state = dict(shuffled)
            pieces.restart()
    assert answers == expected
    assert pieces.state == whole.state == dict(pieces.engine.dump())
    assert pieces.engine.feeds() == whole.engine.feeds()


def test_draws_depend_on_the_secret_the_feed_and_the_feedback():
    def first_draw(secret=b"one", feed="home", liked=()):
        events = [privacy(), *map(upsert, range(99)), feedback("u", liked=liked), schedule(10)]
        records = [record(event | {"feed": feed}) for event in events]
        return tuple(ids(json.loads(Engine(None, secret).apply(records).outputs[0].value)))

    variants = [{}, {"secret": b"two"}, {"feed": "away"}, {"liked": [1]}]
    assert len({first_draw(**variant) for variant in variants + variants}) == len(variants)


@pytest.mark.slow
def test_state_is_incremental_and_holds_two_windows():
    feed, sizes = PrivateFeed(), []
    for window in range(5):
        feed.shown(100 * window)
        feed.accept(*crowd(1000, liked=["i1", "i2"]))
        feed.accept(feedback("last", liked=["i1"]))
        assert sum(map(len, feed.outcome.changes.values())) < 9000
        sizes.append(sum(map(len, feed.state.values())))
    assert sizes[-1] < 1.01 * sizes[1] < 2.1 * sizes[0]


@pytest.mark.slow
def test_the_largest_job_and_ledger_fit_in_a_record():
    names = [f"{number:01024}" for number in range(900)]
    feed = PrivateFeed(items=0, slots=250, method="hedge")
    feed.accept(*map(upsert, names))
    feed.accept(feedback("u", liked=names[:600], topics=names[:400]))
    feed.send(*(schedule(10 * epoch, request_id=epoch) for epoch in range(8)))
    assert 700_000 < max(map(len, feed.state.values())) < MAX_RECORD_BYTES


def test_a_full_window_refuses_feedback_until_the_next(monkeypatch):
    monkeypatch.setattr(records, "MAX_WINDOW_BYTES", 1)
    feed = PrivateFeed()
    feed.accept(feedback("a", liked=["i1"]))
    assert feed.refuse(feedback("b", liked=["i1"]))["code"] == "limit_exceeded"
    feed.shown(100)
    feed.accept(feedback("b", liked=["i1"]))


def test_a_record_from_a_later_release_is_refused():
    feed = PrivateFeed(method="counts")
    feed.accept(feedback("a", liked=["i1"]), upsert("x", ts=10))
    feed.shown(request_id="r")
    own = [key for key in feed.state if key.startswith(b"default\0l")]
    assert len(own) == 5
    for key in own:
        engine = Engine()
        engine.load(
            (feed.state | {key: feed.state[key][:1] + b"\x7f" + feed.state[key][2:]}).items()
        )
        with pytest.raises(StateError, match="later release"):
            engine.feeds()


def test_without_the_secret_nothing_private_is_done():
    feed = PrivateFeed()
    feed.accept(*crowd(20, liked=["i3"]))
    feed.engine = Engine()
    feed.engine.load(feed.state.items())
    for event in (schedule(10), feedback("u", liked=["i1"]), privacy() | {"feed": "new"}):
        assert "ONLINE_SUBMOD_PRIVACY_KEY" in feed.refuse(event)["message"]
    feed.accept(upsert("x", ts=50))
    assert feed.report.epsilon_spent == 0
    feed.restart()
    assert len(feed.shown(51)) == 3 and feed.report.epsilon_spent > 0


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (feedback(None, liked=["i1"]), "needs the field user"),
        (privacy(delta=0), "delta must be above 0"),
        (privacy(epsilon=1e-9), "epsilon must be at least"),
        (privacy(epoch_s=101), "longer than window_s"),
        (privacy(memory_s=101), "longer than window_s"),
        (privacy(epoch_s=1e-9), "epoch must last"),
        (privacy(window_s=1e300), "window at most"),
        ({"type": "configure", "schedule": {"slots": 251}}, "250 at most"),
    ],
)
def test_refusals_name_their_cause(event, words):
    assert words in PrivateFeed().refuse(event)["message"]


def test_epsilon_alone_is_enough():
    driver = Driver()
    driver.accept({"type": "configure", "privacy": {"epsilon": 1}}, *map(upsert, range(50)))
    driver.accept(*crowd(600, liked=[42]))
    assert ids(driver.ask(schedule(3599, k=1))) == ["0"]
    assert ids(driver.ask(schedule(3600, k=1))) == ["42"]


def test_feedback_moves_no_clock_and_adds_no_item():
    feed = PrivateFeed()
    feed.accept(upsert("i0", expires_at=5))
    before = feed.engine.feeds(), feed.shown()
    feed.accept(*crowd(50, liked=["ghost"], ts=500))
    feed.accept(*crowd(50, "late", liked=["ghost"]), timestamp=900)
    assert (feed.engine.feeds(), feed.shown()) == before
    assert not any(b"ghost" in value or b"late1" in value for value in feed.state.values())


@pytest.mark.parametrize(
    "bad",
    [
        feedback("SECRET", liked={"SECRET": 7}, request_id="SECRET"),
        feedback("SECRET", liked="SECRET"),
        feedback("SECRET", liked=["SECRET"], ts="SECRET"),
        feedback("SECRET", liked=["i1"], SECRET=1),
        feedback("SECRET" * 999, liked=["i1"]),
        feedback(None, topics=["SECRET"]),
        feedback("SECRET", liked=["SECRET"]) | {"type": "feedbak"},
        b'{"type": "feedback", "user": "SECRET", "liked": ["SECRET"',
    ],
)
def test_refused_feedback_is_never_quoted_or_published(bad):
    feed = PrivateFeed()
    feed.refuse(bad)
    assert feed.outcome.outputs[0].confidential
    assert "SECRET" not in repr(feed.outcome)
