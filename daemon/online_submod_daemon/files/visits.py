"""Group a log's contacts into visits, and write those as events."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from online_submod_daemon.files.contacts import Contact

_MOST_ITEMS = 1000  # A longer visit goes on as another, so that each fits in an event.


class Visit(NamedTuple):
    """One user's items in one period. `time` and `line` are those of its first contact."""

    time: float
    line: int
    user: str
    items: list[str]


def first_contacts(contacts: Iterable[Contact]) -> list[Contact]:
    firsts: dict[tuple[str, str], Contact] = {}
    for contact in contacts:
        firsts.setdefault((contact.user, contact.item), contact)
    return list(firsts.values())


def visits_of(contacts: Iterable[Contact], period_s: float) -> list[Visit]:
    """`contacts` are in time order. With a period of 0, each is a visit of its own."""
    visits: list[Visit] = []
    latest: dict[str, Visit] = {}
    for time, line, user, item in contacts:
        visit = latest.get(user)
        if (
            visit is None
            or not period_s
            or visit.time // period_s != time // period_s
            or len(visit.items) == _MOST_ITEMS
        ):
            visits.append(visit := Visit(time, line, user, []))
            latest[user] = visit
        if item not in visit.items:
            visit.items.append(item)
    return visits


def visit_events(visit: Visit, known: set[str] | None) -> Iterator[dict[str, Any]]:
    """Its feedback, after a bare upsert of each item that is not yet `known`, if that is given."""
    if known is not None:
        new = [item for item in visit.items if item not in known]
        known.update(new)
        yield from ({"type": "upsert", "ts": visit.time, "id": item} for item in new)
    yield {"type": "feedback", "ts": visit.time, "user": visit.user, "liked": visit.items}
