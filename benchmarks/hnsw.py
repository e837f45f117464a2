"""The exact select against an HNSW index (faiss) followed by pyversity's DPP, at a million items.

Graphs take many minutes to build, so each is kept under `build/` with its build time.
"""

import argparse
import json
import time
from collections.abc import Callable
from pathlib import Path

import faiss
import numpy as np
from pyversity import dpp

import online_submod as osm
from benchmarks import wordnet
from benchmarks.timing import duration, median_seconds, print_table
from online_submod.kernels.arrays import Floats32

ITEMS, DIMENSION, K, POOL = 1_000_000, 128, 20, 200
GRAPHS = [(32, 40), (32, 160)]  # M and efConstruction. The first is faiss's usual.
RECALL = 0.95
QUERIES, UPDATES = 301, 1000
_FOLDER = Path(__file__).parents[1] / "build"


def graph(vectors: Floats32, links: int, effort: int) -> tuple[faiss.Index, float]:
    """An index, and the seconds of processor time that its build took."""
    path = _FOLDER / f"hnsw-{len(vectors)}-{links}-{effort}.index"
    timing = path.with_suffix(".json")
    if not timing.exists():
        index = faiss.IndexHNSWFlat(DIMENSION, links, faiss.METRIC_INNER_PRODUCT)
        index.hnsw.efConstruction = effort
        start = time.process_time()
        index.add(vectors)
        seconds = time.process_time() - start
        faiss.write_index(index, str(path))
        timing.write_text(json.dumps(seconds))
    return faiss.read_index(str(path)), json.loads(timing.read_text())


def candidates(index: faiss.Index, queries: Floats32, breadth: int) -> tuple[np.ndarray, ...]:
    return index.search(queries, POOL, params=faiss.SearchParametersHNSW(efSearch=breadth))


def pipeline(index: faiss.Index, vectors: Floats32, breadth: int) -> Callable:
    def select(query: Floats32) -> np.ndarray:
        [scores], [top] = candidates(index, query[None], breadth)
        return top[dpp(vectors[top], scores, K, 0.5).indices]

    return select


def share_found(index: faiss.Index, queries: Floats32, breadth: int, wanted: list) -> float:
    pools = candidates(index, queries, breadth)[1]
    return float(np.mean([np.isin(ids, pool) for ids, pool in zip(wanted, pools, strict=True)]))


def least_breadth(index: faiss.Index, queries: Floats32, tops: list) -> int:
    """The lowest `efSearch`, within a twentieth, that recalls enough of the true top 20."""
    low, high = K, POOL
    while share_found(index, queries, high, tops) < RECALL:
        low, high = high, 2 * high
    while high > 1.05 * low + 1:
        middle = (low + high) // 2
        if share_found(index, queries, middle, tops) < RECALL:
            low = middle
        else:
            high = middle
    return high


def mean_seconds(update: Callable, vectors: Floats32) -> float:
    update(0, vectors[0])  # It may grow a table.
    start = time.perf_counter()
    for number, vector in enumerate(vectors[1:], 1):
        update(number, vector)
    return (time.perf_counter() - start) / (len(vectors) - 1)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    vectors, queries = wordnet.vectors(ITEMS, DIMENSION), wordnet.queries(QUERIES, DIMENSION)
    newcomers = wordnet.queries(UPDATES, DIMENSION, seed=2)
    osm.warm_up()
    start = time.process_time()
    catalog = osm.Catalog.from_arrays(vectors)
    catalog.select(K, query=queries[0])
    built = time.process_time() - start
    picks = [catalog.select(K, query=query).ids for query in queries]
    tops = [np.argpartition(vectors @ query, -K)[-K:] for query in queries]

    indexes = {terms: graph(vectors, *terms) for terms in GRAPHS}
    breadths = {
        terms: (POOL, least_breadth(index, queries, tops)) for terms, (index, _) in indexes.items()
    }
    rivals = {
        (terms, breadth): pipeline(index, vectors, breadth)
        for terms, (index, _) in indexes.items()
        for breadth in breadths[terms]
    }
    ours = {"ours": lambda query: catalog.select(K, query=query)}
    # One query keeps faiss on one core, and BLAS threads only slow a DPP on 200 items.
    seconds = median_seconds(ours | rivals, queries, single_threaded=rivals)

    update = mean_seconds(lambda n, vector: catalog.upsert(ITEMS + n, vector), newcomers)
    rows = [["Exact select", "1.000", "1.000", duration(seconds["ours"]), "1"]]
    rows[0] += [duration(built), duration(update)]
    for terms, (index, built) in indexes.items():
        shares = {
            breadth: [f"{share_found(index, queries, breadth, ids):.3f}" for ids in (tops, picks)]
            for breadth in breadths[terms]
        }
        update = mean_seconds(lambda _, vector, index=index: index.add(vector[None]), newcomers)
        for breadth, found in shares.items():
            name, taken = "HNSW {}, {}, {}".format(*terms, breadth), seconds[terms, breadth]
            ratio = f"{taken / seconds['ours']:.2f}"
            rows.append([name, *found, duration(taken), ratio, duration(built), duration(update)])
    header = ["Method", "Top 20", "Exact picks", "Select", "Times ours", "Build", "Insert"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
