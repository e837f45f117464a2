"""Exact selection against pyversity's DPP and the top-200 pipeline, side by side.

`python -m benchmarks.select_speed [small] [wordnet] [million] [copies]`; no name runs all.
"""

import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from pyversity import dpp

import online_submod as osm
from benchmarks import wordnet
from benchmarks.timing import duration, median_seconds, print_table, save_plot


class Result(NamedTuple):
    work: str
    against: str
    ours: float
    theirs: float
    target: float


def race(work, ours, rivals, inputs) -> Iterator[Result]:
    """`rivals` maps a name to (function, target). Each gets its better BLAS thread count."""
    contenders = {name: rival for name, (rival, _) in rivals.items()}
    trial = inputs[: 3 + len(inputs) // 10]
    threaded = median_seconds(contenders, trial, rounds=1)
    single = median_seconds(contenders, trial, rounds=1, single_threaded=contenders)
    better_alone = [name for name in contenders if single[name] < threaded[name]]
    seconds = median_seconds({"ours": ours} | contenders, inputs, single_threaded=better_alone)
    for name, (_, target) in rivals.items():
        yield Result(work, name, seconds["ours"], seconds[name], target)


def whole_dpp(vectors, k=20, diversity=0.5) -> Callable:
    return lambda query: dpp(vectors, vectors @ query, k, diversity)


def top_200_then_dpp(vectors) -> Callable:
    def pipeline(query):
        scores = vectors @ query
        top = np.argpartition(scores, -200)[-200:]
        return top[dpp(vectors[top], scores[top], 20, 0.5).indices]

    return pipeline


def small() -> Iterator[Result]:
    vectors = wordnet.vectors(1000)
    yield from race(
        "`select`, 1,000 × 256, with scores",
        lambda scores: osm.select(vectors, k=20, scores=scores),
        {"pyversity DPP": (lambda scores: dpp(vectors, scores, 20, 0.5), 5)},
        wordnet.queries(601) @ vectors.T,
    )


def whole_wordnet() -> Iterator[Result]:
    for count in (60_000, 117_659):
        vectors = wordnet.vectors(count)
        catalog = osm.Catalog.from_arrays(vectors)
        for k, diversity, target, queries in ((20, 0.5, 30, 22), (100, 0.9, 2, 7)):
            yield from race(
                f"`Catalog.select`, {count:,} × 256" + (k > 20) * ", k=100, diversity 0.9",
                lambda q, c=catalog, k=k, d=diversity: c.select(k, query=q, diversity=d),
                {"pyversity DPP": (whole_dpp(vectors, k, diversity), target)},
                wordnet.queries(queries),
            )


def million() -> Iterator[Result]:
    vectors = wordnet.vectors(1_000_000, 128)
    catalog = osm.Catalog.from_arrays(vectors)
    yield from against_both("`Catalog.select`, 1,000,000 × 128", catalog, vectors)
    yield from race(
        "32 waiting requests, 1,000,000 × 128",
        lambda queries: catalog.select_many({"k": 20, "query": q} for q in queries),
        {"one by one": (lambda queries: [catalog.select(20, query=q) for q in queries], 2)},
        wordnet.queries(32 * 10, 128).reshape(10, 32, 128),
    )


def copies() -> Iterator[Result]:
    """The hard case for a shortlist: the most relevant thousand are all the same story."""
    vectors = wordnet.near_copies(wordnet.vectors(1000, 128), 1_000_000, noise=0.1)
    work = "`Catalog.select`, 1,000 near copies each of 1,000 × 128"
    yield from against_both(work, osm.Catalog.from_arrays(vectors), vectors)


def against_both(work, catalog, vectors) -> Iterator[Result]:
    rivals = {
        "pyversity DPP": (whole_dpp(vectors), 60),
        "top 200, then DPP": (top_200_then_dpp(vectors), 1),
    }
    return race(work, lambda q: catalog.select(20, query=q), rivals, wordnet.queries(13, 128))


def plot(results: list[Result]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.6))
    axes = figure.subplots()
    names = [f"{each.work.replace('`', '')}\nagainst {each.against}" for each in results]
    bars = axes.barh(names, [each.theirs / each.ours for each in results], color="#4c78a8")
    axes.bar_label(bars, fmt="%.1f", padding=3, fontsize=8)
    axes.plot([each.target for each in results], names, "k|", markersize=16, label="target")
    axes.set(xscale="log", xlabel="times faster", xlim=(0.7, None))
    axes.tick_params(axis="y", labelsize=7)
    axes.invert_yaxis()
    axes.legend()
    save_plot(figure, "select-speed")


def main(names: list[str]) -> None:
    parts = {"small": small, "wordnet": whole_wordnet, "million": million, "copies": copies}
    results = [result for name in names or parts for result in parts[name]()]
    print_table(
        ["Work", "Against", "Ours", "Theirs", "Times faster", "Target"],
        [
            (work, against, duration(ours), duration(theirs), f"{theirs / ours:.1f}", target)
            for work, against, ours, theirs, target in results
        ],
    )
    if not names:
        plot(results)


if __name__ == "__main__":
    main(sys.argv[1:])
