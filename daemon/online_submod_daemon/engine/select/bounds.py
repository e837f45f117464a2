"""Check a request against its feed's dimension and limits, which the library does not know."""

import online_submod as osm
from online_submod.inputs import check_text
from online_submod.request import DEFAULTS
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.items.updates import checked_query
from online_submod_daemon.protocol.limits import Limits
from online_submod_daemon.protocol.refusals import unknown_name
from online_submod_daemon.protocol.values import check_k, optional_name

_OPERATIONS_PER_ENTRY = 8  # A lookup of a label or a topic costs about this many multiplications.


def check_request(request: osm.Request, feed: FeedContext) -> None:
    check_k(request.k or DEFAULTS.k, "k", feed.limits)
    optional_name(request.user, "user")
    for name in ("like", "recent", "explain", "pin"):
        if isinstance(ids := getattr(request, name), list | dict):
            check_k(len(ids), f"the number of ids in {name}", feed.limits)
    if request.objective is not None and request.objective not in osm.OBJECTIVES:
        raise unknown_name("invalid_value", "objective", request.objective, osm.OBJECTIVES)
    if request.query is not None:
        checked_query(request.query, feed)
    if request.text is not None:
        check_text("text", request.text, feed.catalog.dimension)


def check_keys(event: object, limits: Limits) -> None:
    """Limit the keys of a `select`, a `configure` or a preset, before any work is done per key."""
    for name in ("filter", "max_per_group", "spacing"):
        if (keys := len(getattr(event, name) or ())) > limits.max_keys:
            raise osm.InputError(
                "limit_exceeded", f"{name} has {keys} keys; max_keys is {limits.max_keys}"
            )


def _entries_per_item(entries: int, catalog: osm.Catalog) -> int:
    return -(-entries * _OPERATIONS_PER_ENTRY // max(len(catalog), 1))


def check_work(request: osm.Request, feed: FeedContext, session: osm.Session | None = None) -> None:
    """Refuse a select that could outlast a Kafka transaction, or use up the memory.

    The estimate includes the items in `like` and a session's earlier picks, which every page has to
    add to the objective again.
    """
    catalog, k, terms = feed.catalog, request.k or DEFAULTS.k or 1, session and session.terms
    objective = terms.objective if terms else request.objective or DEFAULTS.objective
    picked = len(terms.liked if terms else request.like or ()) + len(
        session.picks if session else ()
    )
    items = (
        len(catalog) if request.candidates is None else min(len(catalog), len(request.candidates))
    )
    per_item = dimension = catalog.dimension or 1
    if catalog.index != "certified" and objective == "facility_location":
        per_item *= items
    elif catalog.index != "certified" and objective == "logdet":
        per_item *= dimension
    if objective == "coverage":
        per_item += _entries_per_item(catalog.table.topics.entries_in_use, catalog)
    if request.spacing or request.max_per_group or request.filter:
        # A rule that few items meet has to read the labels of all, and spacing for every pick.
        entries = catalog.table.groups.entries + catalog.table.numbers.entries_in_use
        per_item += _entries_per_item(entries, catalog)
    billions = (min(k, items) + picked) * items * per_item / 1e9
    if billions > feed.limits.max_work:
        raise osm.InputError(
            "limit_exceeded",
            f"this select may need {billions:,.0f} billion operations and max_work is "
            f"{feed.limits.max_work}; lower k, give candidates, start a new session "
            "or use the certified index",
        )
    # Greedy holds each pick's vector a few times in float64, and facility location each item's.
    held = items if objective == "facility_location" else min(k, items)
    if (needed := 32 * (held + picked) * dimension) > 2 * feed.memory.for_answers:
        raise osm.InputError(
            "limit_exceeded",
            f"this select may need {needed} bytes, over half of max_memory_bytes; "
            "lower k, give candidates or start a new session",
        )
