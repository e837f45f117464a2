"""Describe a feed for gauges and the live page, without changing it."""

from msgspec import Raw
from msgspec.structs import replace

import online_submod as osm
from online_submod.request import DEFAULTS, Vector
from online_submod_daemon.engine.feed import Feed
from online_submod_daemon.engine.select.bounds import check_request, check_work
from online_submod_daemon.engine.views.shapes import FeedSummary, Preview, PreviewItem
from online_submod_daemon.protocol.values import FLOAT32, quote


def summary(feed: Feed, replica: bool) -> FeedSummary:
    """A replica never builds a scheduler, so it has no schedule to report."""
    defaults = feed.settings.select.over(DEFAULTS)
    assert defaults.objective is not None and defaults.diversity is not None
    scheduler = None if replica else feed.scheduler.current(feed.settings)
    return FeedSummary(
        name=feed.context.name,
        items=len(feed.catalog),
        dimension=feed.catalog.dimension,
        index=feed.settings.index,
        objective=defaults.objective,
        diversity=defaults.diversity,
        sessions=len(feed.sessions),
        clock=feed.clock.now,
        private=feed.private,
        schedule=None if scheduler is None else scheduler.report(),
    )


def preview(
    feed: Feed, k: int | None, diversity: float | None, query: Vector | None, like: str | None
) -> Preview:
    """What a select would answer now, under the feed's defaults, with a reason for each pick."""
    defaults = feed.settings.select.over(DEFAULTS)
    request = osm.Request(k=k, diversity=diversity, query=query).over(defaults)
    if like is not None:
        if query is not None:
            raise osm.InputError("invalid_value", "give query or like, not both")
        exclude = [*(request.exclude or ()), like]
        request = replace(request, query=_vector_of(feed, like), exclude=exclude)
    check_request(request, feed.context)
    check_work(request, feed.context, 0)
    selection = feed.catalog.answer(request, osm.Extras(explain=True))
    explanation = selection.explanation
    assert explanation is not None
    top_k = [_entry(feed, item_id) for item_id in explanation.top_k]
    ranks = {entry.id: rank for rank, entry in enumerate(top_k, 1)}
    curated = [_entry(feed, item_id) for item_id in selection.ids]
    covered: set[str] = set()
    for position, entry in enumerate(curated):
        entry.gain = float(selection.gains[position])
        entry.relevance = float(explanation.relevance[position])
        entry.top_k_rank = ranks.get(entry.id)
        if (nearest := explanation.nearest[position]) >= 0:
            entry.nearest = curated[nearest].id
            entry.nearest_similarity = float(explanation.nearest_similarity[position])
        entry.reason = _reason(entry, int(nearest), covered)
        covered.update(entry.topics)
    return Preview(
        feed=feed.context.name,
        top_k=top_k,
        curated=curated,
        top_k_similarity=explanation.top_k_similarity,
        curated_similarity=explanation.similarity,
        overlap=explanation.overlap,
    )


def _vector_of(feed: Feed, item_id: str) -> bytes:
    if item_id not in feed.catalog:
        raise osm.InputError("unknown_item", f"there is no item {quote(item_id)}")
    vector = feed.catalog.get(item_id).vector
    if vector is None:
        raise osm.InputError("invalid_value", f"item {quote(item_id)} has no vector")
    return vector.astype(FLOAT32).tobytes()


def _entry(feed: Feed, item_id: str) -> PreviewItem:
    item = feed.catalog.get(item_id)
    payload = Raw(feed.items.payloads.get(item_id, b"null"))
    return PreviewItem(id=item_id, payload=payload, topics=item.topics, groups=item.groups)


def _reason(entry: PreviewItem, nearest: int, covered: set[str]) -> str:
    rank = entry.top_k_rank
    parts = [f"number {rank} by relevance" if rank else "lifted from outside the top k"]
    if entry.nearest_similarity is not None:
        parts.append(f"closest to pick {nearest + 1} (cosine {entry.nearest_similarity:.2f})")
    if fresh := [topic for topic, share in entry.topics.items() if share and topic not in covered]:
        parts.append("adds " + ", ".join(fresh[:3]))
    return "; ".join(parts)
