"""Exact selection against pyversity's DPP, side by side.

`python -m benchmarks.selects.speed [small] [wordnet]`; no name runs both.
"""

import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

from pyversity import dpp

import online_submod as osm
from benchmarks.support import wordnet
from benchmarks.support.timing import duration, median_seconds, print_table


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
    vectors = wordnet.vectors(60_000)
    catalog = osm.Catalog.from_arrays(vectors)
    for k, diversity, queries in ((20, 0.5, 22), (100, 0.9, 7)):
        yield from race(
            "`Catalog.select`, 60,000 × 256" + (k > 20) * ", k=100, diversity 0.9",
            lambda q, k=k, d=diversity: catalog.select(k, query=q, diversity=d),
            {"pyversity DPP": whole_dpp(vectors, k, diversity)},
            wordnet.queries(queries),
        )


def main(names: list[str]) -> None:
    parts = {"small": small, "wordnet": whole_wordnet}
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
