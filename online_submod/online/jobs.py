"""A job: what one visitor wanted, as a monotone submodular function of the list shown."""

from collections.abc import Iterable, Mapping

from msgspec import Struct

from online_submod.errors import InputError
from online_submod.inputs import checks
from online_submod.store.table import Id

Wants = Mapping[Id, float] | Iterable[Id]


class Job(Struct, frozen=True, gc=False):
    """A job worth between 0 and 1, as the sum of two parts.

    Liked items give `share * (1 - prod(1 - liked[i]))` over the items shown. Topics give
    `sum(topics[t] * (1 - prod(1 - p[i][t])))`, where `p` holds the shown items' topics.

    >>> job = Job.of(liked={"a": 0.5, "b": 0.5})
    >>> job.gains([("a", {}), ("x", {}), ("b", {})])
    [0.5, 0.0, 0.25]
    >>> Job.of(topics=["jazz", "rock"]).gains([("a", {"jazz": 1.0}), ("b", {"jazz": 1.0})])
    [0.5, 0.0]
    """

    liked: dict[Id, float]
    topics: dict[str, float]
    share: float

    @classmethod
    def of(cls, liked: Wants | None = None, topics: Wants | None = None) -> "Job":
        """Check the weights, and scale the topics so that no list is worth more than 1.

        A job that names both items and topics gives half of its worth to each.
        """
        items = _weights("liked", liked)
        if topics is None:
            return cls(items, {}, 1.0)
        wanted_topics = {str(name): weight for name, weight in _weights("topics", topics).items()}
        share = 0.5 if items and wanted_topics else 1.0
        scale = share / max(1.0, sum(wanted_topics.values()))
        return cls(items, {name: weight * scale for name, weight in wanted_topics.items()}, share)

    def gains(self, shown: Iterable[tuple[Id, Mapping[str, float]]]) -> list[float]:
        """What each shown (id, topics) adds to those before it. The sum is the list's reward."""
        unmet, open_topics = self.share, dict(self.topics)
        gains = []
        for item, topics in shown:
            gain = unmet * self.liked.get(item, 0.0)
            unmet -= gain
            for name in sorted(open_topics.keys() & topics.keys()) if open_topics else ():
                covered = open_topics[name] * topics[name]
                open_topics[name] -= covered
                gain += covered
            gains.append(gain)
        return gains


def _weights(field: str, wants: Wants | None) -> dict[Id, float]:
    """The positive weights, sorted so that sums do not depend on the caller's order."""
    if wants is None:
        return {}
    if not (type(wants) is dict or isinstance(wants, Mapping)):
        return dict.fromkeys(sorted(checks.several(wants), key=str), 1.0)
    weights = {}
    try:
        for name in sorted(wants, key=str):
            if not 0.0 <= (weight := wants[name]) <= 1.0:
                break
            if weight:
                weights[name] = float(weight)
        else:
            return weights
    except TypeError:
        pass
    # Feedback may be private, so the message quotes none of it.
    raise InputError("out_of_range", f"each weight in {field} must be a number from 0 to 1")
