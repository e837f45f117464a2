"""A select on a million items, for several kinds of query and two sets of vectors.

With `--against CHECKOUT`, an earlier release answers the same queries, in turns with this one.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from pyversity import dpp

from benchmarks.support import wordnet
from benchmarks.support.timing import duration, median_seconds, print_table

ITEMS, DIMENSION, K, TURNS, QUERIES = 1_000_000, 128, 20, 8, 10
ROOT = Path(__file__).parents[2]

# It reads the name of a file of queries from each line, and prints the seconds that each took.
SELECTOR = f"""
import sys, time, numpy as np, online_submod as osm
catalog = osm.Catalog.from_arrays(np.load(sys.argv[1]))
for line in sys.stdin:
    seconds = []
    for query in np.load(line.strip()):
        start = time.perf_counter()
        catalog.select({K}, query=query)
        seconds.append(time.perf_counter() - start)
    print(*seconds[1:], flush=True)
"""


class Selector:
    """A process that holds the catalogue, with the code of one checkout."""

    def __init__(self, checkout: Path, vectors: Path) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", SELECTOR, vectors],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=checkout,
            env=os.environ | {"PYTHONPATH": str(checkout)},
        )

    def seconds(self, queries: Path) -> list[float]:
        print(queries, file=self._process.stdin, flush=True)
        return list(map(float, self._process.stdout.readline().split()))

    def close(self) -> None:
        self._process.communicate()


def pipeline_seconds(vectors: np.ndarray, queries: np.ndarray) -> float:
    """The usual way: the 200 most relevant items by a BLAS product, and then DPP on those."""

    def pipeline(query: np.ndarray) -> np.ndarray:
        scores = vectors @ query
        top = np.argpartition(scores, -200)[-200:]
        return top[dpp(vectors[top], scores[top], K, 0.5).indices]

    both = {"two threads": pipeline, "one": pipeline}
    return min(median_seconds(both, queries, single_threaded=["one"]).values())


def race(vectors: np.ndarray, checkouts: list[Path], folder: Path) -> list[list]:
    np.save(stored := folder / "vectors.npy", vectors)
    selectors, random, rows = [Selector(x, stored) for x in checkouts], np.random.default_rng(0), []
    for size in (1, 2, 5):
        seconds = [[] for _ in selectors]
        for _ in range(TURNS):
            chosen = random.integers(ITEMS, size=(1 + QUERIES, size))
            np.save(queries := folder / "queries.npy", vectors[chosen].mean(axis=1))
            for own, selector in zip(seconds, selectors, strict=True):
                own += selector.seconds(queries)
        ours, *others = map(statistics.median, seconds)
        compared = [figure for each in others for figure in (duration(each), f"{ours / each:.2f}")]
        usual = pipeline_seconds(vectors, np.load(queries))
        rows.append([size, duration(ours), duration(usual), f"{usual / ours:.1f}", *compared])
    for selector in selectors:
        selector.close()
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="a checkout of an earlier release")
    against, rows = parser.parse_args().against, []
    sets = {
        "117,659 texts, about 8 copies each": (None, 0.3),
        "10,000 texts, 100 near copies each": (10_000, 0.2),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (texts, noise) in sets.items():
            vectors = wordnet.near_copies(wordnet.vectors(texts, DIMENSION), ITEMS, noise)
            checkouts = [ROOT, *([against.resolve()] if against else [])]
            rows += [[name, *row] for row in race(vectors, checkouts, Path(folder))]
    header = ["Vectors", "Items in the query's mean", "Select", "Top 200, then DPP", "Times faster"]
    print_table(header + ["Earlier release", "Ratio"] * bool(against), rows)


if __name__ == "__main__":
    main()
