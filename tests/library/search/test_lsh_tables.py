import numpy as np
import pytest

from online_submod.search.lsh_tables import BITS, LshTables, hash_rows, tables_needed


def units(count, dimension, rng):
    vectors = rng.normal(size=(count, dimension))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def test_the_hash_kernel_equals_numpy():
    rng = np.random.default_rng(0)
    stacks = rng.standard_normal((20, 16), np.float32)
    left, right = rng.integers(16, size=(2, 3, BITS, 32))
    normals = rng.standard_normal(left.shape, np.float32)
    sides = (normals * stacks[:, left] * stacks[:, right]).sum(axis=3) > 0
    assert np.array_equal(hash_rows(stacks, left, right, normals), sides @ 2 ** np.arange(BITS))


def test_buckets_follow_updates_and_deletes():
    """The linked lists against a plain comparison of every live row's codes."""
    rng = np.random.default_rng(0)
    tables, live, pool = LshTables(6, 5, seed=0), {}, units(8, 6, rng)
    fresh = LshTables(6, 5, seed=0)
    fresh.reserve(8)
    fresh.update(np.arange(8), pool)
    shared = (fresh._codes[:8, None] == fresh._codes[None, :8]).any(axis=2)
    tables.reserve(40)
    for _ in range(300):
        rows, kinds = rng.choice(40, 3, replace=False), rng.integers(8, size=3)
        if rng.random() < 0.4:
            tables.delete(rows)
            live = {row: kind for row, kind in live.items() if row not in rows}
        else:
            tables.update(rows, pool[kinds])
            live.update(zip(rows, kinds, strict=True))
        found = tables.colliding(np.outer(pool[kinds[0]], pool[kinds[0]]))
        assert set(np.flatnonzero(found)) == {r for r, k in live.items() if shared[kinds[0], k]}


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [3, 8, 64])
@pytest.mark.parametrize("one_hot", [False, True])
def test_a_row_at_the_threshold_is_missed_no_more_than_delta(dimension, one_hot):
    rng, tau, delta, missed = np.random.default_rng(0), 0.7, 0.1, []
    for seed in range(15):
        rows = np.eye(dimension)[rng.integers(dimension, size=30)]
        rows = rows if one_hot else units(30, dimension, rng)
        tables = LshTables(dimension, tables_needed(tau, delta), seed)
        tables.reserve(30)
        tables.update(np.arange(30), rows)
        for row, u in enumerate(rows):
            outer, noise = np.outer(u, u), rng.normal(size=(dimension, dimension))
            noise += noise.T
            noise -= (noise * outer).sum() * outer
            matrix = tau * outer + (1 - tau**2) ** 0.5 * noise / np.linalg.norm(noise)
            missed.append(not tables.colliding(matrix)[row])
    assert 0 < np.mean(missed) <= delta
