"""Agreement with submodlib and apricot on WordNet vectors, and time from vectors to picks."""

import argparse
import time
import warnings

import numpy as np
from apricot import FeatureBasedSelection
from submodlib import FacilityLocationFunction, LogDeterminantFunction

import online_submod as osm
from benchmarks.support import wordnet
from benchmarks.support.timing import duration, print_table

K = 20
TOLERANCE = 1e-5  # submodlib keeps its kernel in float32.


def lazy_greedy(function):
    picked = function.maximize(K, optimizer="LazyGreedy", show_progress=False)
    return [row for row, _ in picked], sum(gain for _, gain in picked)


def submodlib_logdet(vectors, scores):
    """log det(I + K), for the kernel of the weighted vectors. Equal weights would tie at step 1."""
    weighted = vectors * np.exp((scores - scores.mean()) / scores.std() / 2)[:, None]
    kernel = weighted @ weighted.T
    return lazy_greedy(LogDeterminantFunction(len(vectors), "dense", lambdaVal=1, sijs=kernel))


def submodlib_facility_location(vectors, scores):
    return lazy_greedy(FacilityLocationFunction(len(vectors), "dense", data=vectors))


def apricot_feature_based(vectors, scores):
    """At these sizes its naive optimizer is its fastest, having the least to compile."""
    fitted = FeatureBasedSelection(K, "sqrt", optimizer="naive").fit(vectors.astype(np.float64))
    return fitted.ranking.tolist(), fitted.gains.sum()


PEERS = {
    "logdet": ("submodlib", submodlib_logdet),
    "facility_location": ("submodlib", submodlib_facility_location),
    "feature_based": ("apricot", apricot_feature_based),
}


def ours(objective, vectors, scores):
    picked = osm.select(vectors, K, scores=scores, objective=objective)
    return picked.ids, picked.value


def best_time(solver, *arguments):
    times = []
    for _ in range(2):
        start = time.perf_counter()
        result = solver(*arguments)
        times.append(time.perf_counter() - start)
    return min(times), result


def compare(objective, count):
    """A row of the table, and whether the values agree."""
    vectors = wordnet.vectors(count)
    scores = vectors @ wordnet.queries(1)[0] if objective == "logdet" else None
    if objective == "feature_based":  # apricot takes no negative features.
        vectors = np.maximum(np.hstack([vectors, -vectors]), 0)
    name, peer = PEERS[objective]
    # On this few items nearly all the time is fixed cost, such as compiling. It warms up too.
    few = vectors[: 2 * K], None if scores is None else scores[: 2 * K]
    ours(objective, *few)
    fixed, _ = best_time(peer, *few)
    seconds, (picks, value) = best_time(ours, objective, vectors, scores)
    peer_seconds, (peer_picks, peer_value) = best_time(peer, vectors, scores)
    row = [
        f"`{objective}`",
        name,
        f"{count:,}",
        f"{value:.4f}",
        f"{peer_value:.4f}",
        f"{sum(np.equal(picks, peer_picks))} of {K}",
        duration(seconds),
        duration(peer_seconds),
        duration(fixed),
    ]
    return row, abs(value - peer_value) <= TOLERANCE * value


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, nargs="+", default=[1000, 4000])
    counts = parser.parse_args().items
    warnings.filterwarnings("ignore", category=DeprecationWarning, module="submodlib")
    rows, agreed = zip(*(compare(name, n) for name in PEERS for n in counts), strict=True)
    header = ["Objective", "Peer", "Items", "Value", "Peer's", "Same picks", "Time", "Peer's"]
    print_table([*header, f"Peer's on {2 * K} items"], rows)
    if not all(agreed):
        raise SystemExit(f"Values differ by more than {TOLERANCE:g} of themselves.")


if __name__ == "__main__":
    main()
