"""A select under an editor's rules beside a plain one, on a catalogue that keeps changing."""

import statistics
import time
from collections.abc import Callable

import numpy as np

import online_submod as osm
from benchmarks.support import wordnet
from benchmarks.support.timing import duration, print_table

K = 20
QUERIES = 300
UPSERTS_A_SELECT = 10
NOW, DAY_S = 1.8e9, 86_400
RULES = {
    "weights": {"query": 1, "score": 0.25, "freshness": 0.25},
    "half_life_s": DAY_S,
    "max_similarity": 0.85,
    "filter": {"words": {"gte": 300, "lt": 2000}},
    "max_per_group": {"source": 2},
    "spacing": {"section": 3},
}


def fields(count: int, random: np.random.Generator) -> dict:
    """Long-tailed view counts, a month of times, and labels of which a few are very common."""

    def labels(name: str, kinds: int) -> list[str]:
        shares = 1 / np.arange(1, kinds + 1)
        return [f"{name}-{n}" for n in random.choice(kinds, count, p=shares / shares.sum())]

    return {
        "scores": np.ceil(random.lognormal(5, 2, count)),
        "published_at": NOW - random.uniform(0, 30 * DAY_S, count),
        "numbers": {
            "words": np.ceil(random.lognormal(6.4, 0.8, count)),
            "price": random.uniform(0, 5, count),
        },
        "groups": {"source": labels("source", 500), "section": labels("section", 12)},
    }


def write(catalog: osm.Catalog, random: np.random.Generator, with_fields: bool) -> None:
    """Some upserts that replace items."""
    new = fields(UPSERTS_A_SELECT, random)
    for n, vector in enumerate(wordnet.queries(UPSERTS_A_SELECT, seed=random.integers(1 << 30))):
        own = {
            "score": new["scores"][n],
            "published_at": NOW,
            "numbers": {key: column[n] for key, column in new["numbers"].items()},
            "groups": {key: column[n] for key, column in new["groups"].items()},
        }
        catalog.upsert(int(random.integers(len(catalog))), vector, **(own if with_fields else {}))


def measure(count: int, clock: Callable[[], float] = time.perf_counter) -> list[float]:
    """Median seconds: plain on vectors alone, plain on items with every field, and with rules."""
    random, vectors = np.random.default_rng(3), wordnet.vectors(count)
    bare = osm.Catalog.from_arrays(vectors)
    full = osm.Catalog.from_arrays(vectors, **fields(count, random))
    turns = [(bare, {}, []), (full, {}, []), (full, RULES, [])]
    for number, query in enumerate(wordnet.queries(QUERIES)):
        # The order rotates, so that none always finds the codes in the processor's cache.
        for catalog, rules, times in turns[number % 3 :] + turns[: number % 3]:
            write(catalog, random, with_fields=catalog is full)
            start = clock()
            selection = catalog.select(K, query=query, now=NOW, **rules)
            times.append(clock() - start)
            if len(selection.ids) < K or (rules and selection.warnings):
                raise SystemExit(f"The list is short, or a rule did nothing: {selection}")
    return [statistics.median(times) for _, _, times in turns]


def main() -> None:
    rows = []
    for count in (60_000, 117_659):
        *plain, ruled = seconds = measure(count)
        rows.append([f"{count:,}", *map(duration, seconds), f"{ruled / min(plain):.2f}"])
    header = ["Items", "Plain, vectors alone", "Plain", "With the rules", "Ratio to the faster"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
