"""Prometheus metrics. docs/metrics.md is the reference, and a test keeps the two in step."""

from collections.abc import Sequence

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

NAMESPACE = "online_submod"
OTHER_FEEDS = "(other)"
DEFAULT_MAX_FEEDS = 100

SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
COUNTS = tuple(4**power for power in range(11))
SHARES = tuple(tenth / 10 for tenth in range(11))


class Metrics:
    """Every metric of one process. Logs set the ones that describe them directly."""

    def __init__(self, max_feeds: int = DEFAULT_MAX_FEEDS) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._max_feeds = max_feeds
        self._labelled_feeds: set[str] = set()
        counter, gauge, histogram = self._counter, self._gauge, self._histogram

        self.events = counter("events", "Accepted events.", "feed", "type")
        self.refusals = counter("refusals", "Refused events.", "feed", "code")
        self.request_seconds = histogram(
            "request_seconds", "From start of batch to durable decision.", SECONDS, "feed", "type"
        )
        self.end_to_end_seconds = histogram(
            "end_to_end_seconds", "From record time to durable decision.", SECONDS, "feed", "type"
        )
        self.batch_records = histogram("batch_records", "Records in a committed batch.", COUNTS)
        self.lag_records = gauge("lag_records", "Input records not yet processed.", "partition")
        self.http_requests = counter("http_requests", "HTTP answers.", "route", "status")

        self.feeds = gauge("feeds", "Feeds that this process holds.")
        self.catalog_items = gauge("catalog_items", "Live items.", "feed")
        self.sessions = gauge("sessions", "Live sessions.", "feed")
        self.shortlist = histogram("shortlist_items", "Items scored exactly.", COUNTS, "feed")
        self.similarity = histogram("list_similarity", "Mean cosine in a list.", SHARES, "feed")
        self.overlap = histogram("top_k_overlap", "Share of a list in top-k.", SHARES, "feed")

        self.reward = gauge("schedule_reward", "Mean reward per job.", "feed")
        self.hindsight = gauge(
            "schedule_hindsight_reward", "Mean reward of greedy's best fixed schedule.", "feed"
        )
        self.regret = gauge("schedule_regret", "(1 - 1/e) * hindsight reward - reward.", "feed")
        self.gap = gauge("schedule_gap", "Hindsight reward - reward.", "feed")
        self.epsilon_spent = gauge("privacy_epsilon_spent", "Spent in this window.", "feed")
        self.epsilon_budget = gauge("privacy_epsilon_budget", "Allowed in a window.", "feed")

        self.ready = gauge("ready", "1 when /readyz answers 200.")
        self.commit_failures = counter("commit_failures", "Batches that were rolled back.")
        self.restore_seconds = gauge("restore_seconds", "Duration of the last restore.")
        self.partitions = gauge("partitions", "Input partitions that this process owns.")
        self.rebalances = counter("rebalances", "Kafka partition assignments received.")
        self.forwarded = counter("forwarded", "Records moved to their feed's home partition.")
        self.replica_lag_records = gauge(
            "replica_lag_records", "State records not yet applied.", "partition"
        )
        self.replica_lag_seconds = gauge(
            "replica_lag_seconds", "Time since level with the committed state.", "partition"
        )

    def render(self) -> bytes:
        """Prometheus's text format."""
        return generate_latest(self.registry)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(name, meaning, labels, NAMESPACE, registry=self.registry)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(name, meaning, labels, NAMESPACE, registry=self.registry)

    def _histogram(
        self, name: str, meaning: str, buckets: Sequence[float], *labels: str
    ) -> Histogram:
        return Histogram(name, meaning, labels, NAMESPACE, registry=self.registry, buckets=buckets)
