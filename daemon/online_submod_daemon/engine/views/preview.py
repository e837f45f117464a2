"""Describe a feed for gauges and the live page, without changing it."""

from collections.abc import Iterable

from msgspec import Raw
from msgspec.structs import replace

import online_submod as osm
from online_submod.request import DEFAULTS
from online_submod_daemon.engine.experiments.report import report
from online_submod_daemon.engine.feed import Feed
from online_submod_daemon.engine.personal.placed_feed import PlacedFeed
from online_submod_daemon.engine.select.bounds import check_request, check_work
from online_submod_daemon.engine.select.presets import preset_for
from online_submod_daemon.engine.views.shapes import (
    FeedSummary,
    PersonalReport,
    Preview,
    PreviewItem,
)
from online_submod_daemon.protocol.events import Select
from online_submod_daemon.protocol.values import quote


def summary(feed: Feed, replica: bool) -> FeedSummary:
    """The feed at a glance. A replica builds no scheduler, so it reports no schedule."""
    defaults = feed.settings.select.over(DEFAULTS)
    assert defaults.objective is not None and defaults.diversity is not None
    scheduler = None if replica else feed.scheduler.current(feed.settings)
    name, personal = feed.context.name, feed.audience.feed
    has_report = feed.settings.experiment and feed.shard.is_home and not replica
    return FeedSummary(
        name=name,
        items=len(feed.catalog),
        dimension=feed.catalog.dimension,
        index=feed.settings.index,
        objective=defaults.objective,
        diversity=defaults.diversity,
        sessions=len(feed.sessions),
        clock=feed.clock.now,
        private=feed.private,
        schedule=None if scheduler is None else scheduler.report(),
        personal=None if replica or personal is None else _personal(personal, feed.shard.is_home),
        shards=feed.shard.layout.shards,
        shards_here=[feed.shard.layout.number],
        scenarios=feed.settings.scenarios,
        experiment=report(name, None, feed.settings, feed.tallies) if has_report else None,
    )


def by_feed(summaries: Iterable[FeedSummary]) -> list[FeedSummary]:
    """Merge the summaries of each feed's shards, and sort them by name.

    The result is the lowest shard's summary, with the sessions and users of all.
    """
    feeds: dict[str, FeedSummary] = {}
    for each in sorted(summaries, key=lambda each: (each.name, each.shards_here)):
        if (first := feeds.setdefault(each.name, each)) is not each:
            first.shards_here += each.shards_here
            first.sessions += each.sessions
            if first.personal and each.personal:
                first.personal.users += each.personal.users
    return list(feeds.values())


def _personal(feed: PlacedFeed, is_home: bool) -> PersonalReport:
    """Every shard has a copy of the unplaced histories, so only the home counts them."""
    users = len(feed) if is_home else feed.count_placed()
    found = PersonalReport(users=users, visits=feed.model.totals.visits)
    if (rates := feed.hit_rates()) is not None:
        found.hit_rate, found.regret, found.best_adviser = (
            rates.blend,
            rates.regret,
            rates.best_adviser,
        )
        found.best_adviser_hit_rate = rates.advisers[rates.best_adviser]
    return found


def preview(feed: Feed, asked: Select) -> Preview:
    """What a select would answer now, outside any experiment, with a reason for each pick."""
    _check_likes(feed, asked)
    request = asked.over(preset_for(asked, feed.settings, with_arm=False).defaults)
    check_request(request, feed.context)
    check_work(request, feed.context)
    extras = osm.Extras(audience=feed.audience.feed, compare=True)
    plain = feed.catalog.answer(request, extras).explanation
    assert plain is not None
    selection = feed.catalog.answer(replace(request, explain=list(plain.top_k)), extras)
    assert selection.why is not None and selection.left_out is not None
    top_k = [_entry(feed, item_id) for item_id in plain.top_k]
    for entry in top_k:
        entry.left_out = selection.left_out.get(entry.id)
    ranks = {entry.id: rank for rank, entry in enumerate(top_k, 1)}
    curated = [_entry(feed, item_id) for item_id in selection.ids]
    covered: set[str] = set()
    for entry, gain, why in zip(curated, selection.gains.tolist(), selection.why, strict=True):
        entry.gain, entry.relevance, entry.why = gain, why["relevance"], why
        entry.nearest, entry.nearest_similarity = why.get("nearest"), why.get("nearest_similarity")
        entry.top_k_rank = ranks.get(entry.id)
        entry.reason = _reason(entry, selection.ids, covered)
        if "because" in why and why["because"] in feed.catalog:
            entry.because = _entry(feed, why["because"])
        covered.update(entry.topics)
    return Preview(
        feed=feed.context.name,
        top_k=top_k,
        curated=curated,
        top_k_similarity=plain.top_k_similarity,
        curated_similarity=plain.similarity,
        overlap=plain.overlap,
        warnings=list(selection.warnings),
    )


def _check_likes(feed: Feed, asked: osm.Request) -> None:
    if asked.like and asked.query is not None:
        raise osm.InputError("invalid_value", "give query or like, not both")
    for item_id in map(str, asked.like or ()):
        if item_id not in feed.catalog:
            raise osm.InputError("unknown_item", f"there is no item {quote(item_id)}")
        if feed.catalog.get(item_id).vector is None and feed.settings.personal is None:
            raise osm.InputError("invalid_value", f"item {quote(item_id)} has no vector")


def _entry(feed: Feed, item_id: str) -> PreviewItem:
    item = feed.catalog.get(item_id)
    payload = Raw(feed.items.payloads.get(item_id, b"null"))
    return PreviewItem(id=item_id, payload=payload, topics=item.topics, groups=item.groups)


def _reason(entry: PreviewItem, picks: list[str], covered: set[str]) -> str:
    """A line for the live page that says why the item was picked."""
    rank = entry.top_k_rank
    parts = [f"number {rank} by relevance" if rank else "lifted from outside the top k"]
    if entry.why and "reason" in entry.why:
        parts = [entry.why["reason"]]
    if entry.why and entry.why.get("pinned"):
        parts = ["pinned"]
    if entry.nearest is not None:
        position = picks.index(entry.nearest) + 1
        parts.append(f"closest to pick {position} (cosine {entry.nearest_similarity:.2f})")
    if fresh := [topic for topic, share in entry.topics.items() if share and topic not in covered]:
        parts.append("adds " + ", ".join(fresh[:3]))
    return "; ".join(parts)
