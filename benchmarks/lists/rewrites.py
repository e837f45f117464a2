"""Relevance kept against repeated stories, on real text with planted rewrites.

`python -m benchmarks.lists.rewrites [rivals] [sizes]`; no name runs both.
"""

import random
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import qdrant_edge as qdrant
from matplotlib.figure import Figure
from pyversity import dpp, mmr

import online_submod as osm
from benchmarks.lists.rewording import rewrite
from benchmarks.support import wordnet
from benchmarks.support.timing import print_table, save_plot
from online_submod.inputs.text import embed

K = 10
STORIES, QUERIES = 20_000, 200
LEAST_WORDS = 12
PLANTED = (30, 10, 3)  # The rewrites of three of a query's ten nearest stories.
COARSE, FINE = 50, 5  # A knob's steps, in thousandths.
POOLS = (50, 100, 200, 500)
SIZES = (50, 100, 200, 399, 400, 1000, 10_000, 100_000)


class World(NamedTuple):
    texts: list[str]
    vectors: np.ndarray
    stories: np.ndarray
    """For each item, the row of its original."""
    queries: np.ndarray
    cosines: np.ndarray
    """Of each query with each item."""
    ranked: np.ndarray
    """Each query's nearest items, in order."""


class Point(NamedTuple):
    """One setting's means, on the queries that choose knobs and on those that are reported."""

    knob: float
    pool: int | None
    tuning_repeats: float
    tuning_kept: float
    repeats: float
    kept: float


def long_glosses() -> tuple[list[str], np.ndarray]:
    texts = wordnet.glosses()
    rows = [row for row, text in enumerate(texts) if len(text.split()) >= LEAST_WORDS]
    return [texts[row] for row in rows], wordnet.vectors()[rows]


def planted_world() -> World:
    texts, vectors = long_glosses()
    queries, texts, vectors = vectors[-QUERIES:], texts[:STORIES], vectors[:STORIES]
    chance, copies = random.Random(0), {}
    for nearest in np.argsort(-queries @ vectors.T)[:, :K].tolist():
        copies |= zip(chance.sample(nearest, len(PLANTED)), PLANTED, strict=True)
    originals = [row for row, count in copies.items() for _ in range(count)]
    rewrites = [rewrite(texts[row], chance) for row in originals]
    vectors = np.vstack([vectors, embed(rewrites)])
    stories, cosines = np.array([*range(STORIES), *originals]), queries @ vectors.T
    ranked = np.argsort(-cosines)[:, : max(POOLS)]
    return World(texts + rewrites, vectors, stories, queries, cosines, ranked)


def methods(world: World) -> Iterator[tuple[str, tuple, Callable]]:
    """A name, its pools, and a function from a query's number, a knob and a pool to picks."""
    catalog = osm.Catalog.from_arrays(world.vectors)

    def ours(field, diversity, query, knob, pool):
        fields = {"diversity": diversity, field: knob}
        return catalog.select(K, query=world.queries[query], weights={}, **fields).indices

    def by_pyversity(strategy, query, knob, pool):
        top = world.ranked[query, :pool]
        return top[strategy(world.vectors[top], world.cosines[query, top], K, knob).indices]

    def by_qdrant(shard, query, knob, pool):
        # Naming the pool spares Qdrant a scan, which would find the same items.
        among = qdrant.Filter(must=[qdrant.HasIdCondition({*world.ranked[query, :pool].tolist()})])
        asked = qdrant.Mmr(world.queries[query].tolist(), 1 - knob, pool)
        return [each.id for each in shard.query(qdrant.QueryRequest(K, query=asked, filter=among))]

    yield "`max_similarity`, diversity 0", (None,), partial(ours, "max_similarity", 0)
    yield "`max_similarity`, diversity 0.5", (None,), partial(ours, "max_similarity", 0.5)
    yield "`diversity`", (None,), partial(ours, "diversity", None)
    yield "pyversity DPP", POOLS, partial(by_pyversity, dpp)
    yield "pyversity MMR", POOLS, partial(by_pyversity, mmr)
    config = qdrant.EdgeConfig(qdrant.EdgeVectorParams(catalog.dimension, qdrant.Distance.Cosine))
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(qdrant.EdgeShard.create(folder, config)) as shard,
    ):
        for rows in np.array_split(np.arange(len(catalog)), 32):
            points = map(qdrant.Point, rows.tolist(), world.vectors[rows].tolist())
            shard.update(qdrant.UpdateOperation.upsert_points(list(points)))
        yield "Qdrant MMR", POOLS, partial(by_qdrant, shard)


def ideals(world: World) -> np.ndarray:
    """For each query, the most relevance that a list without a repeated story can have."""
    sums = []
    for cosines, top in zip(world.cosines, world.ranked, strict=True):
        firsts = np.sort(np.unique(world.stories[top], return_index=True)[1])
        sums.append(cosines[top[firsts[:K]]].sum())
    return np.array(sums)


def sweep(world: World, pool: int | None, method: Callable) -> list[Point]:
    """In coarse steps, and in fine ones where the last repeats go."""
    ideal = ideals(world)

    def at(thousandths: int) -> Point:
        lists = [method(query, thousandths / 1000, pool) for query in range(QUERIES)]
        repeats = [len(picks) - len({*world.stories[picks]}) for picks in lists]
        kept = [world.cosines[query, picks].sum() for query, picks in enumerate(lists)] / ideal
        halves = np.reshape([repeats, kept], (2, 2, -1)).mean(axis=2)
        return Point(thousandths / 1000, pool, *halves.T.ravel())

    # A lower limit on similarity would refuse unrelated items.
    first = 300 if "max_similarity" in method.args else 0
    points = {knob: at(knob) for knob in range(first, 1001, COARSE)}
    for low, high in pairwise([*points]):
        ends = [each for end in (points[low], points[high]) for each in end[2::2]]
        if min(ends) == 0 < max(ends):
            points |= {knob: at(knob) for knob in range(low + FINE, high, FINE)}
    return sorted(points.values())


def most_kept(points: list[Point], repeats: float) -> str:
    """With hindsight: over all settings that repeat no more on the reported queries."""
    kept = [each.kept for each in points if each.repeats <= repeats]
    return f"{max(kept):.1%}" if kept else "never"


def rivals() -> None:
    world = planted_world()
    near = np.einsum("ij,ij->i", world.vectors[STORIES:], world.vectors[world.stories[STORIES:]])
    print(f"{len(near):,} rewrites. Percentiles 1, 50 and 99 of their cosine with the original:")
    print(np.percentile(near, [1, 50, 99]).round(2), end="\n\n")
    figure, rows = Figure(figsize=(7, 4.2)), []
    axes = figure.subplots()
    for name, pools, method in methods(world):
        points = [point for pool in pools for point in sweep(world, pool, method)]
        chosen = min(points, key=lambda each: (each.tuning_repeats, -each.tuning_kept))
        rows.append(
            [
                name,
                f"{chosen.knob:g}" + (f", top {chosen.pool}" if chosen.pool else ""),
                f"{chosen.repeats:.2f}",
                f"{chosen.kept:.1%}",
                *(most_kept(points, repeats) for repeats in (0, 0.05)),
            ]
        )
        curve = [each for each in points if each.pool == chosen.pool]
        style = "o-" if chosen.pool is None else ".--"
        repeats, kept = [each.repeats for each in curve], [100 * each.kept for each in curve]
        axes.plot(repeats, kept, style, markersize=4, label=name.replace("`", ""))
    header = ["Method", "Setting", "Repeats", "Kept", "Best at 0 repeats", "Best at 0.05"]
    print_table(header, rows)
    axes.set_xscale("symlog", linthresh=0.01, linscale=0.3)
    axes.set_xticks([0, 0.01, 0.1, 1, 9], ["0", "0.01", "0.1", "1", "9"])
    axes.set(xlabel="Repeated stories in a list of ten", ylabel="Relevance kept, %")
    axes.set(xlim=(-0.003, 9), ylim=(80, None))
    axes.grid(alpha=0.3)
    axes.legend()
    save_plot(figure, "rewrites")


def big_stories(count: int = 40) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A query of a story's first words, and the story with 30 rewrites near cosine 0.91."""
    chance = random.Random(1)
    for text in long_glosses()[0][-count:]:
        drafts = dict.fromkeys(rewrite(text, chance) for _ in range(150))
        query, story, *vectors = embed([" ".join(text.split()[:6]), text, *drafts])
        closest = np.argsort(abs(np.dot(vectors, story) - 0.91**0.5))[:30]
        yield query, np.vstack([story, np.array(vectors)[closest]])


def sizes() -> None:
    cases, others, rows = list(big_stories()), wordnet.vectors(max(SIZES)), []
    pairs = [(story @ story.T)[np.triu_indices(len(story), 1)] for _, story in cases]
    print("Percentiles 1, 50 and 99 of the cosine between two reports of a story:")
    print(np.percentile(pairs, [1, 50, 99]).round(2), end="\n\n")
    settings = {
        "Neither": {},
        "`weights`": {"weights": {}},
        "`max_similarity: 0.85`": {"max_similarity": 0.85},
        "Both": {"weights": {}, "max_similarity": 0.85},
    }
    for size in SIZES:
        catalog, places = osm.Catalog.from_arrays(others[:size]), []
        for query, story in cases:
            for row, vector in enumerate(story):
                catalog.upsert(row, vector)
            lists = [catalog.select(K, query=query, **each).indices for each in settings.values()]
            places.append(np.sum(np.less(lists, len(story)), axis=1))
        cells = [f"{each.mean():.2f} ({each.max()})" for each in np.transpose(places)]
        rows.append([f"{size:,}", *cells])
    print_table(["Items", *settings], rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("rivals", "sizes"):
        {"rivals": rivals, "sizes": sizes}[part]()
