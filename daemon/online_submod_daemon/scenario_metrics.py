"""Each scenario's latency and clicks in this process, for Prometheus and for the live page."""

from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from prometheus_client import Counter, Histogram

OTHER = "(other)"  # The label that feeds and scenarios share once the limit on labels is reached.
_MAX_LABELLED = 1000  # A series lasts until the process ends, even if its scenario is removed.
_KEPT_LATENCIES = 1000


@dataclass(slots=True)
class ScenarioTraffic:
    selects: int = 0
    visits: int = 0
    hits: int = 0
    latencies: deque[float] = field(default_factory=lambda: deque(maxlen=_KEPT_LATENCIES))

    def latency(self, quantile: float) -> float | None:
        ordered = sorted(self.latencies)
        return ordered[int(quantile * len(ordered))] if ordered else None


class ScenarioMetrics:
    """Counts traffic by feed and scenario, both in three Prometheus metrics and in memory."""

    def __init__(self, seconds: Histogram, visits: Counter, hits: Counter) -> None:
        self._seconds, self._visits, self._hits = seconds, visits, hits
        self._traffic: defaultdict[tuple[str, str], ScenarioTraffic] = defaultdict(ScenarioTraffic)

    def observe_select(self, feed: str, scenario: str, seconds: float) -> None:
        traffic = self._traffic[labels := self._labels(feed, scenario)]
        traffic.selects += 1
        traffic.latencies.append(seconds)
        self._seconds.labels(*labels).observe(seconds)

    def observe_feedback(self, feed: str, scenario: str, visits: int, hits: int) -> None:
        traffic = self._traffic[labels := self._labels(feed, scenario)]
        traffic.visits += visits
        traffic.hits += hits
        self._visits.labels(*labels).inc(visits)
        self._hits.labels(*labels).inc(hits)

    def of(self, feed: str, scenarios: Iterable[str]) -> dict[str, ScenarioTraffic]:
        """Return the traffic of those of a feed's scenarios that have had any."""
        return {
            name: self._traffic[feed, name] for name in scenarios if (feed, name) in self._traffic
        }

    def _labels(self, feed: str, scenario: str) -> tuple[str, str]:
        has_room = (feed, scenario) in self._traffic or len(self._traffic) < _MAX_LABELLED
        return feed, scenario if has_room and feed != OTHER else OTHER
