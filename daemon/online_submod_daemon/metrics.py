"""Prometheus metrics. A test keeps docs/reference/metrics.md in step with them."""

from __future__ import annotations

import collections
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily

from online_submod_daemon.engine.shards.placement import HOME
from online_submod_daemon.scenario_metrics import OTHER, ScenarioMetrics

if TYPE_CHECKING:
    from online_submod_daemon.engine.records import Outcome, Record
    from online_submod_daemon.engine.views.shapes import FeedSummary
    from online_submod_daemon.protocol.outputs import ArmReport

NAMESPACE = "online_submod"
DEFAULT_MAX_FEEDS = 100

SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
COUNTS = tuple(4**power for power in range(11))
SHARES = tuple(tenth / 10 for tenth in range(11))

# Each table maps a field to its gauge's name and help text. The fields are those of a feed's
# summary, of its schedule's report and of its personal report.
SIZE_GAUGES = {
    "items": ("catalog_items", "Live items."),
    "sessions": ("sessions", "Live sessions."),
}
SCHEDULE_GAUGES = {
    "reward": ("schedule_reward", "Mean reward per job."),
    "hindsight": ("schedule_hindsight_reward", "Mean reward of the better rival list."),
    "regret": ("schedule_regret", "(1 - 1/e) * hindsight reward - reward."),
    "gap": ("schedule_gap", "Hindsight reward - reward."),
    "epsilon_spent": ("privacy_epsilon_spent", "Most spent on a user's recent feedback."),
    "epsilon_limit": ("privacy_epsilon_budget", "Epsilon allowed in a window."),
    "epsilon_total": ("privacy_epsilon_lifetime", "Epsilon for a user active in every window."),
    "noise_share": ("privacy_noise_share", "Share of the list that feedback did not decide."),
}
PERSONAL_GAUGES = {
    "users": ("personal_users", "Users who have a history."),
    "hit_rate": ("personal_hit_rate", "Recent visits that liked one of their ten items."),
    "best_adviser_hit_rate": ("personal_best_adviser_hit_rate", "The same, for one adviser alone."),
    "regret": ("personal_regret", "The best adviser's hit rate - the personal feed's."),
}
# For each gauge experiment_NAME: its help text, and how to read its value from an arm's report.
ARM_GAUGES: dict[str, tuple[str, Callable[[ArmReport], float | None]]] = {
    "users": ("Users who have given feedback.", lambda arm: arm.users),
    "visits": ("Feedback events with seen.", lambda arm: arm.visits),
    "rate": ("Feedback events with a positive action, for each visit.", lambda arm: arm.rate),
    "lift_low": ("The low end of its lead.", lambda arm: arm.lift[0] if arm.lift else None),
    "lift_high": ("The high end of its lead.", lambda arm: arm.lift[1] if arm.lift else None),
}
# Every shard reports these fields. Only a feed's home shard reports the rest, so that a sum over
# daemons is correct for every gauge.
SUMMED_OVER_SHARDS = ("sessions", "users")


class Metrics:
    """Every metric of one process. The log and the HTTP server update the public attributes.

    The first `max_feeds` feeds get a `feed` label of their own, and the rest share `OTHER`.
    """

    def __init__(self, max_feeds: int = DEFAULT_MAX_FEEDS) -> None:
        self._registry = CollectorRegistry()
        self._max_feeds = max_feeds
        self._labelled: set[str] = set()
        self._summaries: list[tuple[str, FeedSummary]] = []
        ProcessCollector(registry=self._registry)
        self._registry.register(self)
        counter, gauge, histogram = self._counter, self._gauge, self._histogram

        self._events = counter("events", "Accepted events.", "feed", "type")
        self._refusals = counter("refusals", "Refused events.", "feed", "code")
        self._passed_over = counter("passed_over", "Writes that changed nothing.", "feed", "reason")
        self._evicted = counter("personal_evictions", "Histories erased to make room.", "feed")
        self._skewed = counter("skewed_events", "Events whose ts was too far ahead to follow.")
        self._request_seconds = histogram(
            "request_seconds", "From start of batch to durable decision.", SECONDS, "feed", "type"
        )
        self._end_to_end_seconds = histogram(
            "end_to_end_seconds", "From record time to durable decision.", SECONDS, "feed", "type"
        )
        self._batch_records = histogram("batch_records", "Records in a committed batch.", COUNTS)
        self._shortlist = histogram("shortlist_items", "Items scored exactly.", COUNTS, "feed")
        self._fallbacks = counter("search_fallbacks", "Picks that needed an exact scan.", "feed")
        self._similarity = histogram("list_similarity", "Mean cosine in a list.", SHARES, "feed")
        self._overlap = histogram("top_k_overlap", "Share of a list in top-k.", SHARES, "feed")
        by_scenario = "feed", "scenario"
        self.scenarios = ScenarioMetrics(
            histogram("scenario_seconds", "From record time to decision.", SECONDS, *by_scenario),
            counter("scenario_visits", "Feedback events with seen.", *by_scenario),
            counter("scenario_hits", "Feedback events with a positive action.", *by_scenario),
        )

        self.memory_bytes = gauge("memory_counted_bytes", "State counted against the limit.")
        self.memory_limit_bytes = gauge("memory_limit_bytes", "--max-memory-bytes.")
        self.http_requests = counter("http_requests", "HTTP answers.", "route", "status")
        self.ready = gauge("ready", "1 when /readyz answers 200.")
        self.lag_records = gauge("lag_records", "Input records not yet processed.", "partition")
        self.shard_lag_seconds = gauge(
            "shard_lag_seconds", "Time since level with its events, items and steps.", "partition"
        )
        self.commit_failures = counter("commit_failures", "Batches that were rolled back.")
        self.restore_seconds = gauge("restore_seconds", "Duration of the last restore.")
        self.partitions = gauge("partitions", "Input partitions that this process owns.")
        self.rebalances = counter("rebalances", "Kafka partition assignments received.")
        self.forwarded = counter(
            "forwarded", "Records moved to their feed's home, or their user's shard."
        )
        self.replica_lag_records = gauge(
            "replica_lag_records", "State records not yet applied.", "partition"
        )
        self.replica_lag_seconds = gauge(
            "replica_lag_seconds", "Time since level with the committed state.", "partition"
        )

    def observe_batch(self, records: Sequence[Record], outcome: Outcome, started: float) -> None:
        """Count a batch that was started at Unix time `started`, and has just become durable.

        This runs for every batch, so its cost grows with feeds and answers, never with upserts.
        """
        now = time.time()
        self._batch_records.observe(len(records))
        self._skewed.inc(len(outcome.skewed))

        def label_of(feed: str) -> str:
            """A feed that does not exist, perhaps a misspelt one, must not use up a label."""
            return self._known_label(feed) if feed in outcome.absent else self._label(feed)

        for (feed, event), count in outcome.events.items():
            self._events.labels(label_of(feed), event).inc(count)
        for feed, count in outcome.evicted.items():
            self._evicted.labels(label_of(feed)).inc(count)
        for (feed, reason), count in outcome.passed_over.items():
            self._passed_over.labels(label_of(feed), reason).inc(count)
        for letter in outcome.dead_letters:
            self._refusals.labels(self._known_label(letter.feed), letter.code).inc()
        for output in outcome.outputs:
            if output.kind == "decision":
                labels = label_of(output.feed), output.event
                sent = records[output.index].timestamp or started
                self._request_seconds.labels(*labels).observe(max(now - started, 0))
                self._end_to_end_seconds.labels(*labels).observe(max(now - sent, 0))
                if output.scenario is not None:
                    self.scenarios.observe_select(labels[0], output.scenario, max(now - sent, 0))
        for (feed, scenario), visits in outcome.visits.items():
            hits = outcome.hits[feed, scenario]
            self.scenarios.observe_feedback(label_of(feed), scenario, visits, hits)
        for quality in outcome.qualities:
            label = label_of(quality.feed)
            self._shortlist.labels(label).observe(quality.shortlist)
            if quality.fallbacks:
                self._fallbacks.labels(label).inc(quality.fallbacks)
            if quality.picks > 0:
                self._overlap.labels(label).observe(quality.overlap)
            if quality.picks > 1:
                self._similarity.labels(label).observe(quality.similarity)

    def observe_feeds(self, summaries: Sequence[FeedSummary]) -> None:
        """Replace the per-feed gauges, so that a feed or a value that is gone leaves no series."""
        self._summaries = [(self._label(summary.name), summary) for summary in summaries]

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """Yield the per-feed gauges. The registry calls this at each scrape."""
        summaries = self._summaries
        yield GaugeMetricFamily(f"{NAMESPACE}_feeds", "Feeds held here.", len(summaries))
        for field, (name, meaning) in SIZE_GAUGES.items():
            totals: dict[str, float] = collections.defaultdict(float)
            for label, summary in summaries:
                if field in SUMMED_OVER_SHARDS or HOME in summary.shards_here:
                    totals[label] += getattr(summary, field)
            yield _by_feed(name, meaning, totals)
        for part, gauges in (("schedule", SCHEDULE_GAUGES), ("personal", PERSONAL_GAUGES)):
            for field, (name, meaning) in gauges.items():
                values = {
                    label: getattr(getattr(each, part), field, None)
                    for label, each in summaries
                    if label != OTHER and (field in SUMMED_OVER_SHARDS or HOME in each.shards_here)
                }
                yield _by_feed(name, meaning, {k: v for k, v in values.items() if v is not None})
        yield from _experiment_gauges(summaries)

    def render(self) -> bytes:
        """Return every metric in Prometheus's text format. Any thread may call this."""
        return generate_latest(self._registry)

    def _label(self, feed: str) -> str:
        """Return the feed's label, and give it one of its own if any are left."""
        if len(self._labelled) < self._max_feeds:
            self._labelled.add(feed)
        return self._known_label(feed)

    def _known_label(self, feed: str) -> str:
        return feed if feed in self._labelled else OTHER

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(name, meaning, labels, NAMESPACE, registry=self._registry)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(name, meaning, labels, NAMESPACE, registry=self._registry)

    def _histogram(
        self, name: str, meaning: str, buckets: Sequence[float], *labels: str
    ) -> Histogram:
        return Histogram(name, meaning, labels, NAMESPACE, registry=self._registry, buckets=buckets)


def _experiment_gauges(summaries: list[tuple[str, FeedSummary]]) -> Iterator[GaugeMetricFamily]:
    reports = [(feed, x.experiment) for feed, x in summaries if x.experiment and feed != OTHER]
    for name, (meaning, value_of) in ARM_GAUGES.items():
        labels = ["feed", "experiment", "arm"]
        family = GaugeMetricFamily(f"{NAMESPACE}_experiment_{name}", meaning, labels=labels)
        for feed, report in reports:
            for arm, figures in report.arms.items():
                if (value := value_of(figures)) is not None:
                    family.add_metric([feed, report.name or "", arm], value)
        yield family
    warnings = {feed: float(len(report.warnings)) for feed, report in reports}
    yield _by_feed("experiment_warnings", "Reasons not to trust the experiment.", warnings)


def _by_feed(name: str, meaning: str, values: dict[str, float]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"{NAMESPACE}_{name}", meaning, labels=["feed"])
    for feed, value in values.items():
        family.add_metric([feed], value)
    return family
