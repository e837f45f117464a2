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
from benchmarks.timing import duration, median_seconds, print_table


class Result(NamedTuple):
    work: str
    against: str
    ours: float
    theirs: float


def race(work, ours, rivals, inputs) -> Iterator[Result]:
    """`rivals` maps a name to a function. Each gets its better BLAS thread count."""
    trial = inputs[: 3 + len(inputs) // 10]
    threaded = median_seconds(rivals, trial, rounds=1)
    single = median_seconds(rivals, trial, rounds=1, single_threaded=rivals)
    better_alone = [name for name in rivals if single[name] < threaded[name]]
    seconds = median_seconds({"ours": ours} | rivals, inputs, single_threaded=better_alone)
    for name in rivals:
        yield Result(work, name, seconds["ours"], seconds[name])


def whole_dpp(vectors, k=20, diversity=0.5) -> Callable:
    return lambda query: dpp(vectors, vectors @ query, k, diversity)


def top_200_then_dpp(vectors) -> Callable:
    def pipeline(query):
        scores = vectors @ query
        top = np.argpartition(scores, -200)[-200:]
        return top[dpp(vectors[top], scores[top], 20, 0.5).indices]

    return pipeline


def small() -> Iterator[Result]:
    sets = {"": wordnet.vectors(1000)}
    for stories in (100, 20):
        copies = wordnet.near_copies(wordnet.vectors(stories), 1000, noise=0.3)
        sets[f", {1000 // stories} near copies of each story"] = copies
    for kind, vectors in sets.items():
        yield from race(
            f"`select`, 1,000 × 256, with scores{kind}",
            lambda scores, vectors=vectors: osm.select(vectors, k=20, scores=scores),
            {"pyversity DPP": lambda scores, vectors=vectors: dpp(vectors, scores, 20, 0.5)},
            wordnet.queries(601) @ vectors.T,
        )


def whole_wordnet() -> Iterator[Result]:
    for count in (60_000, 117_659):
        vectors = wordnet.vectors(count)
        catalog = osm.Catalog.from_arrays(vectors)
        for k, diversity, queries in ((20, 0.5, 22), (100, 0.9, 7)):
            yield from race(
                f"`Catalog.select`, {count:,} × 256" + (k > 20) * ", k=100, diversity 0.9",
                lambda q, c=catalog, k=k, d=diversity: c.select(k, query=q, diversity=d),
                {"pyversity DPP": whole_dpp(vectors, k, diversity)},
                wordnet.queries(queries),
            )


def million() -> Iterator[Result]:
    vectors = wordnet.vectors(1_000_000, 128)
    catalog = osm.Catalog.from_arrays(vectors)
    yield from against_both("`Catalog.select`, 1,000,000 × 128", catalog, vectors)
    yield from race(
        "32 waiting requests, 1,000,000 × 128",
        lambda queries: catalog.select_many({"k": 20, "query": q} for q in queries),
        {"one by one": lambda queries: [catalog.select(20, query=q) for q in queries]},
        wordnet.queries(32 * 10, 128).reshape(10, 32, 128),
    )


def copies() -> Iterator[Result]:
    """The hard case for a shortlist: the most relevant thousand are all the same story."""
    vectors = wordnet.near_copies(wordnet.vectors(1000, 128), 1_000_000, noise=0.1)
    work = "`Catalog.select`, 1,000 near copies each of 1,000 × 128"
    yield from against_both(work, osm.Catalog.from_arrays(vectors), vectors)


def against_both(work, catalog, vectors) -> Iterator[Result]:
    rivals = {
        "pyversity DPP": whole_dpp(vectors),
        "top 200, then DPP": top_200_then_dpp(vectors),
    }
    return race(work, lambda q: catalog.select(20, query=q), rivals, wordnet.queries(13, 128))


def main(names: list[str]) -> None:
    parts = {"small": small, "wordnet": whole_wordnet, "million": million, "copies": copies}
    results = [result for name in names or parts for result in parts[name]()]
    print_table(
        ["Work", "Against", "Ours", "Theirs", "Times faster"],
        [
            (work, against, duration(ours), duration(theirs), f"{theirs / ours:.1f}")
            for work, against, ours, theirs in results
        ],
    )


if __name__ == "__main__":
    main(sys.argv[1:])
