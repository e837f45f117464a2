"""The exact select against an HNSW index (faiss) followed by pyversity's DPP, at a million items.

Graphs take many minutes to build, so each is kept under `build/` with its build time.
"""

import argparse
import json
import time
from collections.abc import Callable, Iterator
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
QUERIES, UPDATES = 151, 1000
KINDS = {"Near an item": wordnet.queries, "Typed": wordnet.searches, "A taste": wordnet.tastes}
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


def race(
    catalog: osm.Catalog, indexes: dict, vectors: Floats32, queries: Floats32
) -> Iterator[list]:
    """Each graph at `efSearch` 200, and at the lowest that has the recall on these very queries."""
    picks = [catalog.select(K, query=query).ids for query in queries]
    tops = [np.argpartition(vectors @ query, -K)[-K:] for query in queries]
    rivals = {
        (terms, breadth): pipeline(index, vectors, breadth)
        for terms, index in indexes.items()
        for breadth in (POOL, least_breadth(index, queries, tops))
    }
    ours = {"ours": lambda query: catalog.select(K, query=query)}
    # One query keeps faiss on one core, and BLAS threads only slow a DPP on 200 items.
    seconds = median_seconds(ours | rivals, queries, single_threaded=rivals)
    yield ["Exact select", "", "1", "1", duration(seconds["ours"]), "1"]
    for terms, breadth in rivals:
        found = [share_found(indexes[terms], queries, breadth, ids) for ids in (tops, picks)]
        taken = seconds[terms, breadth]
        figures = [*(f"{share:.3f}" for share in found), duration(taken)]
        yield [name_of(terms), breadth, *figures, f"{taken / seconds['ours']:.2f}"]


def name_of(terms: tuple[int, int]) -> str:
    return f"HNSW, efConstruction {terms[1]}"


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    vectors, newcomers = wordnet.vectors(ITEMS, DIMENSION), wordnet.queries(UPDATES, DIMENSION, 2)
    osm.warm_up()
    start = time.process_time()
    catalog = osm.Catalog.from_arrays(vectors)
    catalog.prepare()
    built = time.process_time() - start
    graphs = {terms: graph(vectors, *terms) for terms in GRAPHS}
    indexes = {terms: index for terms, (index, _) in graphs.items()}
    rows = [
        [kind, *row]
        for kind, queries in KINDS.items()
        for row in race(catalog, indexes, vectors, queries(QUERIES, DIMENSION))
    ]
    header = ["Queries", "Method", "efSearch", "Top 20", "Exact picks", "Select", "Over ours"]
    print_table(header, rows)

    insert = mean_seconds(lambda n, vector: catalog.upsert(ITEMS + n, vector), newcomers)
    rows = [["Catalogue", duration(built), duration(insert)]]
    for terms, (index, built) in graphs.items():
        insert = mean_seconds(lambda _, vector, index=index: index.add(vector[None]), newcomers)
        rows.append([name_of(terms), duration(built), duration(insert)])
    print_table(["", "Build, in processor time", "One insert"], rows)


if __name__ == "__main__":
    main()
