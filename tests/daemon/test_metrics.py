import json
import re
import time
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import Record
from online_submod_daemon.follow.metrics import FollowerMetrics
from online_submod_daemon.follow.tally import Tally
from online_submod_daemon.metrics import OTHER, Metrics
from online_submod_daemon.protocol.limits import Limits
from tests.support.events import PRIVACY_ENV, event_stream

MANUAL = Path(__file__).parents[2] / "docs/reference/metrics.md"


class Observed:
    def __init__(self, max_feeds=100):
        self.engine = Engine(privacy_key=PRIVACY_ENV["ONLINE_SUBMOD_PRIVACY_KEY"].encode())
        self.metrics = Metrics(max_feeds)

    def apply(self, events, waited=0.0):
        now = time.time()
        records = [Record(json.dumps(event).encode(), None, now - waited) for event in events]
        self.metrics.observe_batch(records, self.engine.apply(records), now)
        self.metrics.observe_feeds(self.engine.feeds())

    def families(self):
        return list(text_string_to_metric_families(self.metrics.render().decode()))

    def values(self, name):
        return {
            tuple(value for _, value in sorted(sample.labels.items())): sample.value
            for family in self.families()
            for sample in family.samples
            if sample.name == f"online_submod_{name}"
        }


def upsert(feed, name="a", vector=(1, 0), score=0):
    return {"type": "upsert", "feed": feed, "id": name, "vector": vector, "score": score}


def test_the_manual_lists_exactly_the_metrics_that_exist():
    documented = set(re.findall(r"^\| `(\w+)` \| (\w+) \|", MANUAL.read_text(), re.MULTILINE))
    follower = FollowerMetrics("rows", "home", Tally(), Metrics().lag_records)
    text = (Metrics().render() + follower.render()).decode()
    exported = re.findall(r"# TYPE online_submod_(\w+) (\w+)", text)
    assert documented == {entry for entry in exported if not entry[0].endswith("_created")}


def test_writes_that_are_passed_over_are_counted_by_reason():
    observed, item = Observed(), upsert("f")
    late, absent = item | {"version": 1}, item | {"type": "update", "id": "b"}
    observed.apply([item | {"version": 2}, late, late, absent, absent | {"feed": "misspelt"}])
    counts = {("f", "old_version"): 2, ("f", "not_live"): 1, (OTHER, "not_live"): 1}
    assert observed.values("passed_over_total") == counts


@pytest.mark.slow
def test_histories_that_make_room_are_counted():
    observed = Observed()
    observed.engine = Engine(Limits(max_memory_bytes=500_000))
    visits = [{"type": "feedback", "user": user, "seen": [*range(50)]} for user in range(300)]
    observed.apply([{"type": "configure", "personal": {}}, *visits])
    kept = observed.engine.feeds()[0].personal.users
    assert observed.values("personal_evictions_total") == {("default",): 300 - kept}
    assert 0 < kept < 300


def test_a_batch_is_counted():
    observed = Observed()
    items = [
        upsert("f", "a", [1, 0], 3),
        upsert("f", "b", [1, 0], 2.9),
        upsert("f", "c", [3, 4], 2.9),
    ]
    select = {"type": "select", "feed": "f", "k": 2, "diversity": 0.9}
    observed.apply([*items, select, select | {"query": [1]}], waited=100)
    assert observed.values("events_total") == {("f", "upsert"): 3, ("f", "select"): 1}
    assert observed.values("refusals_total") == {("dimension_mismatch", "f"): 1}
    assert observed.values("catalog_items") == {("f",): 3}
    assert observed.values("list_similarity_sum") == {("f",): pytest.approx(0.6)}
    assert observed.values("top_k_overlap_sum") == {("f",): 0.5}
    end_to_end, request = (
        observed.values(f"{name}_seconds_sum")["f", "select"] for name in ("end_to_end", "request")
    )
    assert end_to_end - request == pytest.approx(100)


def test_feed_labels_are_bounded_and_refusals_use_none_up():
    observed = Observed(max_feeds=2)
    observed.apply([{"type": f"type {n}", "feed": f"typo {n}"} for n in range(50)])
    observed.apply([upsert(f"feed {n}") for n in range(50)])
    assert list(observed.values("refusals_total").values()) == [50]
    assert observed.values("catalog_items") == {("feed 0",): 1, ("feed 1",): 1, (OTHER,): 48}
    assert len(observed.values("events_total")) == 3
    assert observed.values("feeds") == {(): 50}


def test_a_feeds_name_stays_inside_its_label():
    observed, name = Observed(), 'a"} 1\\ é'
    observed.apply([upsert(name)])
    assert observed.values("catalog_items") == {(name,): 1}


@pytest.mark.slow
def test_learning_gauges_follow_the_report_and_go_when_a_feed_turns_private():
    observed = Observed()
    observed.apply(event_stream(seed=0, count=400, feeds=["certified"]))
    reward, hindsight, regret, gap = (
        observed.values(f"schedule_{name}")["certified",]
        for name in ("reward", "hindsight_reward", "regret", "gap")
    )
    assert (gap, regret) == pytest.approx(
        (hindsight - reward, 0.6321206 * hindsight - reward), abs=1e-6
    )
    observed.apply([{"type": "configure", "feed": "certified", "privacy": {"epsilon": 1.5}}])
    assert observed.values("schedule_reward") == observed.values("schedule_regret") == {}
    assert observed.values("privacy_epsilon_budget") == {("certified",): 1.5}


def test_personal_gauges_name_no_user_and_go_with_the_histories():
    observed, events = Observed(), [{"type": "configure", "personal": {}}]
    events += [upsert("default", name) for name in "ab"]
    visits = [("secret-1", ["a"]), ("secret-2", ["b"]), ("secret-2", []), ("secret-3", [])]
    events += [{"type": "feedback", "user": user, "liked": liked} for user, liked in visits]
    observed.apply(events)
    names = ["users", "hit_rate", "best_adviser_hit_rate", "regret"]
    values = [observed.values(f"personal_{name}")[("default",)] for name in names]
    assert values == pytest.approx([2, 0.5, 0.5, 0], abs=0.001)
    assert b"secret" not in observed.metrics.render()
    observed.apply([{"type": "configure", "personal": None}])
    assert not any(observed.values(f"personal_{name}") for name in names)
