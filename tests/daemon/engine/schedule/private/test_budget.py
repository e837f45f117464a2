"""The cap on each user, and a ledger that nothing resets."""

import pytest

from online_submod.privacy import mechanism
from tests.support.private_feed import PrivateFeed, crowd, feedback, privacy, schedule

OFF = {"type": "configure", "privacy": None}


@pytest.fixture
def scores(monkeypatch):
    """The gains of each pick, in users' allowances."""
    seen, choose = [], mechanism.softmax_draw

    def spy(gains, *rest):
        seen.append((gains / 2**28).round(6).tolist())
        return choose(gains, *rest)

    monkeypatch.setattr(mechanism, "softmax_draw", spy)
    return seen


@pytest.mark.parametrize("cap", [1, 3, 5])
def test_one_user_with_a_thousand_events_counts_as_the_cap(scores, cap):
    flooded, modest = (PrivateFeed(items=2, slots=1, max_per_user=cap) for _ in range(2))
    for feed, events in ((flooded, 1000), (modest, cap)):
        feed.accept(*[feedback("eager", liked=["i0"])] * events, *crowd(cap, liked=["i1"]))
        feed.shown(10)
    assert scores == [[1, 1], [1, 1]]  # As much as `cap` users with one event each.
    assert flooded.state == modest.state


def test_a_cap_is_renewed_by_a_new_window_and_by_nothing_else(scores):
    feed = PrivateFeed(items=1, slots=1)
    again = feedback("eager", liked=["i0"])
    for change in (
        [privacy(max_per_user=100)],
        [privacy(window_s=20)],
        [OFF, privacy()],
        [schedule(99)],
    ):
        feed.send(again, *change)
        feed.restart()
    feed.send(again, schedule(100), again | {"ts": 50}, again, schedule(110))
    assert scores == [[1], [1], [1], [2]]  # The second is the release.


def test_feedback_is_capped_in_the_window_of_its_own_time(scores):
    feed = PrivateFeed(items=1, slots=1)
    early = feedback("eager", 101, liked=["i0"])
    feed.send(early, schedule(50), schedule(102), early, schedule(110))
    assert scores == [[0], [0], [1], [1]]  # The second is the release.


def test_a_new_window_length_never_shortens_a_window(scores):
    feed = PrivateFeed(items=1, slots=1)
    again = feedback("eager", liked=["i0"])
    feed.send(privacy(window_s=110), schedule(100), again, schedule(110), again, schedule(120))
    assert scores[-1] == [1]


@pytest.mark.slow
def test_requests_spend_nothing_and_all_get_the_epochs_draw():
    busy, idle = PrivateFeed(), PrivateFeed()
    for feed in (busy, idle):
        feed.accept(*crowd(20, liked=["i3"]), {"type": "delete", "id": "none", "ts": 10})
    assert len({tuple(busy.shown(10 + n / 50)) for n in range(500)}) == 1
    assert busy.report == idle.report and 0 < idle.report.epsilon_spent < 1
    assert busy.shown(20) == idle.shown(20)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        [privacy()],
        [privacy(epsilon=500)],
        [privacy(epsilon=0.9)],
        [privacy(window_s=1, epoch_s=0.1)],
        [privacy(epoch_s=0.01, memory_s=0.01)],
        [privacy(max_per_user=9, method="hedge")],
        [{"type": "configure", "schedule": {"slots": 9}}, {"type": "configure", "k": 3}],
        [OFF, privacy(epsilon=500)],
    ],
)
def test_no_configure_or_restart_buys_a_draw_or_resets_the_ledger(change):
    feed = PrivateFeed()
    feed.accept(*crowd(20, liked=["i3"]))
    feed.shown(10)
    shown, before = feed.shown(20), feed.report
    feed.accept(*change)
    feed.restart()
    assert feed.shown(29.9, k=3) == shown
    assert feed.report.epsilon_spent == before.epsilon_spent
    assert feed.report.epsilon_total == before.epsilon_total
    for second in range(30, 100):
        feed.shown(second)
        assert before.epsilon_spent <= feed.report.epsilon_spent <= 1


def test_a_looser_budget_waits_for_the_next_window_and_never_reaches_earlier_feedback(scores):
    feed = PrivateFeed(items=1, slots=1)
    feed.accept(*crowd(5, "a", liked=["i0"]), *crowd(7, "b", liked=["i0"], ts=101))
    feed.accept(privacy(epsilon=500))
    feed.shown(10)
    assert feed.report.epsilon_limit == 1
    feed.shown(100)
    assert feed.report.epsilon_limit == 500
    assert scores == [[5], [5], [0]]  # The second is the release, on the old window's budget.


def test_a_tighter_budget_applies_at_once():
    feed = PrivateFeed()
    feed.accept(privacy(epsilon=0.1))
    for second in range(0, 300, 10):
        feed.shown(second)
    assert feed.report.epsilon_spent == pytest.approx(0.1)


def test_turning_privacy_off_exposes_nothing_and_erases_the_jobs():
    liked, empty = PrivateFeed(), PrivateFeed()
    liked.accept(*crowd(300, liked=["i7"]))
    for feed in (liked, empty):
        feed.shown(10)
        feed.accept(OFF)
        feed.restart()
    assert liked.ask(schedule(11)) == empty.ask(schedule(11))
    assert liked.report == empty.report and liked.report.epsilon_spent > 0
    for feed in (liked, empty):
        feed.shown(100)
    assert liked.state.keys() == empty.state.keys()
    liked.accept(*[{"type": "feedback", "liked": ["i9"]}] * 100)
    assert "i9" in liked.shown()


@pytest.mark.slow
def test_thirty_windows_cost_what_the_docs_say():
    feed = PrivateFeed(items=1)
    feed.send(*(schedule(10 * epoch) for epoch in range(301)))
    assert feed.report.epsilon_spent == pytest.approx(1)
    assert 6.5 < feed.report.epsilon_total < 9.5
