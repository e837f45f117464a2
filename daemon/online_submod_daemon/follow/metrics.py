"""A follower's Prometheus metrics. Their names are its own, so no daemon's alert fires on them."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Gauge, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from online_submod_daemon.follow.tally import Tally
from online_submod_daemon.metrics import NAMESPACE

_PREFIX = f"{NAMESPACE}_follow"
_LABELS = ("topic", "feed", "partition")


class FollowerMetrics:
    """A view of the `tally`, and of the `lag` that the running lanes report by partition."""

    def __init__(self, topic: str, feed: str, tally: Tally, lag: Gauge) -> None:
        self._names = topic, feed
        self._tally = tally
        self._lag = lag
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def lags(self) -> dict[int, int]:
        """Return the lag in records of each partition that this process follows."""
        [gauge] = self._lag.collect()
        return {int(each.labels["partition"]): int(each.value) for each in gauge.samples}

    def collect(self) -> Iterator[Metric]:
        """Give the registry its samples. Counters start at 0, so that their first rise shows."""
        lag = GaugeMetricFamily(f"{_PREFIX}_lag_records", "Records not yet read.", labels=_LABELS)
        read = CounterMetricFamily(f"{_PREFIX}_records", "Records committed.", labels=_LABELS)
        events = CounterMetricFamily(f"{_PREFIX}_events", "Events written.", labels=_LABELS)
        refusals = CounterMetricFamily(f"{_PREFIX}_refusals", "Dead letters.", labels=_LABELS)
        for partition, behind in self.lags().items():
            labels, counts = (*self._names, str(partition)), self._tally.by_partition[partition]
            lag.add_metric(labels, behind)
            read.add_metric(labels, counts["records"])
            events.add_metric(labels, counts["events"])
            refusals.add_metric(labels, counts["refused"])
        return iter((lag, read, events, refusals))

    def render(self) -> bytes:
        """Prometheus's text format. Call it on the event loop, which changes the counts."""
        return generate_latest(self._registry)
