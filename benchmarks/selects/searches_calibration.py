"""The Hadamard IPE's constants against an attacker who knows its signs, and what a query costs."""

import numpy as np
from threadpoolctl import threadpool_limits

import online_submod as osm
from benchmarks.support import wordnet
from benchmarks.support.timing import duration, median_seconds, print_table
from online_submod.ipe.hadamard_sizes import worst_moment
from online_submod.ipe.hadamard_transform import HadamardTransform

EPS, DELTA, SEED = 0.1, 0.01, 0


def hardest_direction(dimension, blocks):
    """The unit vector whose transform has the largest mean z⁴ that ascent finds, and that mean."""
    transform = HadamardTransform(dimension, blocks, np.random.default_rng(SEED))
    rows = transform.vectors(np.eye(dimension)).T
    starts = rows[:: max(1, len(rows) // 32)].T
    for _ in range(20):
        starts = rows.T @ (rows @ starts) ** 3
        starts /= np.linalg.norm(starts, axis=0)
    moments = ((rows @ starts) ** 4).mean(axis=0)
    return starts[:, moments.argmax()], moments.max()


def calibration_row(dimension, blocks):
    hardest, moment = hardest_direction(dimension, blocks)
    errors = []
    for x in (hardest, np.eye(dimension)[0], wordnet.vectors(1, dimension)[0]):
        ipe = osm.IPE([x], EPS, DELTA, "hadamard", SEED, blocks=blocks)
        errors.append(np.quantile([abs(ipe.query(-x)[0] + 1) for _ in range(1000)], 1 - DELTA))
    return [
        dimension,
        blocks,
        f"{moment:.1f}",
        f"{worst_moment(dimension, blocks):.1f}",
        f"{ipe.samples:,}",
        *(f"{error:.3f}" for error in errors),
    ]


def cost_rows(count, dimension):
    vectors, queries = wordnet.vectors(count, dimension), wordnet.queries(16, dimension)
    ipes = {name: osm.IPE(vectors, EPS, DELTA, name, SEED) for name in ("quantized", "hadamard")}
    exact = {"exact float32": vectors.dot}
    seconds = median_seconds(exact | {name: ipe.query for name, ipe in ipes.items()}, queries)
    for name, each in seconds.items():
        held, ask = (ipes[name], ipes[name].query) if name in ipes else (vectors, vectors.dot)
        error = max(np.abs(ask(q) - vectors @ q).max() for q in queries)
        size = f"{count:,} × {dimension}"
        yield [size, name, duration(each), f"{held.nbytes / 1e6:.2f} MB", f"{error:.4f}"]


def main():
    threadpool_limits(1)  # A second BLAS thread can stall a product this small for milliseconds.
    sizes = [(16, 2), (64, 1), (64, 8), (64, 64), (256, 32)]
    print_table(
        ["Width", "Blocks", "Mean z⁴ found", "Assumed", "Samples", "Hardest", "One-hot", "Gloss"],
        (calibration_row(*size) for size in sizes),
    )
    print_table(
        ["n × d", "Method", "Query", "Memory", "Largest error"],
        [row for size in [(1000, 64), (10_000, 256)] for row in cost_rows(*size)],
    )


if __name__ == "__main__":
    main()
