"""Build, update and select time, memory and value of each search, over n and d."""

import argparse
import statistics
import time
import tracemalloc
from functools import partial
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np

import online_submod as osm
from benchmarks.support import wordnet
from benchmarks.support.timing import duration, print_table, save_plot
from online_submod.store.pages import pages_of

K = 10
INDEXES = ["naive", "batch", "certified", "hadamard", "lsh"]
OVER_ITEMS = [(1000, 64), (10_000, 64), (100_000, 64)]
OVER_DIMENSIONS = [(10_000, 16), (10_000, 64), (10_000, 256), (10_000, 768)]
SECONDS_EACH = 0.7


class Figures(NamedTuple):
    build: float
    update: float
    select: float
    megabytes: float
    value: float
    fallbacks: float


def embeddings(draw, count, dimension):
    """Past 256 dimensions, several glosses side by side."""
    parts = -(-dimension // 256)
    return wordnet.unit_rows(draw(count * parts, dimension // parts).reshape(count, dimension))


def timed(call, inputs):
    """The median time and the results, for as many inputs as fit in `SECONDS_EACH`."""
    times, results = [], []
    for given in inputs:
        start = time.perf_counter()
        results.append(call(given))
        times.append(time.perf_counter() - start)
        if sum(times) > SECONDS_EACH:
            break
    return statistics.median(times), results


def measure(index, count, dimension):
    vectors = embeddings(wordnet.vectors, count, dimension)
    queries = embeddings(wordnet.queries, 15, dimension)
    build, _ = timed(lambda _: len(osm.Catalog.from_arrays(vectors, index=index)), range(3))
    tracemalloc.start()
    catalog = osm.Catalog.from_arrays(vectors, index=index)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    held += len(pages_of(catalog.table.vectors) or b"")  # tracemalloc does not see mapped pages.
    catalog.select(1, query=queries[0])  # The first query starts the running moments.
    select, picked = timed(lambda query: catalog.select(K, query=query), queries)
    exact = [catalog.select(K, query=query, index="certified") for query in queries[: len(picked)]]
    update, _ = timed(lambda row: catalog.upsert(row, vectors[-row]), range(300))
    value = sum(each.value for each in picked) / sum(each.value for each in exact)
    fallbacks = np.mean([each.fallbacks for each in picked])
    return Figures(build, update, select, held / 1e6, value, fallbacks)


def catalogue_table():
    sizes = dict.fromkeys(OVER_ITEMS + OVER_DIMENSIONS)
    figures = {(size, index): measure(index, *size) for size in sizes for index in INDEXES}
    print_table(
        ["n × d", "Search", "Build", "Update", "Select", "Memory", "Value"],
        (
            [
                f"{count:,} × {dimension}" if index == INDEXES[0] else "",
                index + (f" ({each.fallbacks:.0f} fallbacks)" if index == "lsh" else ""),
                duration(each.build),
                f"{each.update * 1e6:.0f} µs",
                duration(each.select),
                f"{each.megabytes:.1f} MB",
                f"{each.value:.3f}",
            ]
            for ((count, dimension), index), each in figures.items()
        ),
    )
    plot(figures)


def plot(figures):
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True)
    labels = ["items (64 dimensions)", "dimensions (10,000 items)"]
    for varied, (axis, sizes) in enumerate(zip(axes, (OVER_ITEMS, OVER_DIMENSIONS), strict=True)):
        ticks = [size[varied] for size in sizes]
        for index in INDEXES:
            axis.loglog(ticks, [figures[s, index].select * 1e3 for s in sizes], "o-", label=index)
        axis.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
        axis.minorticks_off()
        axis.set_xlabel(labels[varied])
        axis.grid(alpha=0.3)
    axes[0].set_ylabel(f"ms to select {K}")
    axes[1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    save_plot(figure, "searches")


def unexplained(vectors, picks):
    """The log-determinant's h(S), unweighted, handed over as a dense matrix."""
    picked = vectors[picks].astype(np.float64)
    inner = np.linalg.solve(np.eye(len(picks)) + picked @ picked.T, picked)
    return np.eye(vectors.shape[1]) - picked.T @ inner


def near_an_item(targets, picks):
    """A rank-one h(S) that some item is close to: the case that the LSH theorem promises."""
    return np.outer(targets[len(picks)], targets[len(picks)])


def general_table(count=20_000):
    searches = {
        "batch": {"index": "batch"},
        "hadamard": {"index": "hadamard"},
        "hadamard, `shortlist=1`": {"index": "hadamard", "shortlist": 1},
        "lsh": {"index": "lsh"},
    }
    rows = []
    for dimension in (64, 768):
        vectors = embeddings(wordnet.vectors, count, dimension)
        targets = wordnet.near_copies(vectors[:K], K, noise=0.3)
        for name, h in (
            ("(I + Σuuᵀ)⁻¹", partial(unexplained, vectors)),
            ("qqᵀ, q near an item", partial(near_an_item, targets)),
        ):
            cells, exact = [], None
            for settings in searches.values():
                seconds, (picked, *_) = timed(osm.Problem(vectors, h, **settings).select, [K] * 3)
                exact = exact or picked.value
                cells.append(f"{duration(seconds)}, {picked.value / exact:.3f}")
            rows.append([name, dimension, *cells, picked.fallbacks])
    print_table(["h(S)", "d", *searches, "lsh fallbacks"], rows)


def main():
    tables = {"catalogue": catalogue_table, "general": general_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=tables)
    only = parser.parse_args().only
    osm.warm_up()
    osm.Problem(np.eye(2), lambda _: np.eye(2)).select()
    for name, table in tables.items():
        if only in (None, name):
            table()


if __name__ == "__main__":
    main()
