import tracemalloc
from functools import reduce

import numpy as np
import pytest

from online_submod.errors import InputError
from online_submod.ipe import IPE
from online_submod.ipe.hadamard_sampling import draw, outer_distances, vector_distances
from online_submod.ipe.hadamard_sizes import TailBounds, worst_moment
from online_submod.ipe.hadamard_transform import HadamardTransform


def dense_blocks(transform):
    """The matrices H·Dⱼ, by Sylvester's construction."""
    doublings = [np.array([[1, 1], [1, -1]])] * (transform.width.bit_length() - 1)
    hadamard = reduce(np.kron, doublings, np.ones((1, 1)))
    return hadamard[None, :, : transform.dimension] * transform.signs[:, None, :]


@pytest.mark.parametrize("dimension", [1, 2, 5, 16, 33])
def test_the_fast_transforms_equal_dense_products(dimension):
    rng = np.random.default_rng(0)
    transform = HadamardTransform(dimension, 3, rng)
    blocks, vectors = dense_blocks(transform), rng.normal(size=(4, dimension))
    matrix = vectors.T @ vectors
    assert np.allclose(transform.vectors(vectors), vectors @ np.vstack(blocks).T, atol=1e-4)
    assert np.allclose(transform.matrix(matrix), blocks @ matrix @ blocks.mT, atol=1e-3)


def test_the_distance_kernels_equal_numpy():
    rng = np.random.default_rng(0)
    stacks, scales = rng.normal(size=(150, 32)).astype(np.float32), rng.random(150)
    left, right, rows = (
        rng.integers(32, size=700),
        rng.integers(32, size=700),
        np.arange(149, 9, -1),
    )
    shares, target = rng.random((2, 700), np.float32)
    assert np.allclose(
        vector_distances(stacks, scales, left, shares.astype(float), target),
        (scales[:, None] * stacks[:, left] - target) ** 2 @ shares,
    )
    assert np.allclose(
        outer_distances(stacks, rows, left, right, shares, target),
        (stacks[rows][:, left] * stacks[rows][:, right] - target) ** 2 @ shares,
    )


@pytest.mark.parametrize("samples", [1, 30, 10**9])
def test_draws_are_uniform(samples):
    rng, totals = np.random.default_rng(0), np.zeros(10)
    for _ in range(500):
        coordinates, shares = draw(10, samples, rng)
        totals[coordinates] += shares
    assert np.allclose(totals / 500, 0.1, atol=0.05 / samples**0.5)


def test_each_query_draws_afresh_and_a_seed_repeats_the_run():
    vectors = np.random.default_rng(0).normal(size=(5, 20))
    first, second = (IPE(vectors, method="hadamard", seed=7) for _ in range(2))
    answer = first.query(vectors[0])
    assert np.array_equal(answer, second.query(vectors[0]))
    assert not np.array_equal(answer, first.query(vectors[0]))


@pytest.mark.parametrize("blocks", [1, 4, 32])
def test_the_stated_accuracy_holds_for_an_attacker_who_knows_the_signs(blocks):
    rows = np.vstack(dense_blocks(HadamardTransform(64, blocks, np.random.default_rng(0))))
    x = rows[0] / 8
    for _ in range(20):  # Ascend the fourth moment, which sets the sampling variance.
        x = rows.T @ (rows @ x) ** 3
        x /= np.linalg.norm(x)
    assert 64 / blocks <= np.mean((rows @ x) ** 4) + 1e-9 <= worst_moment(64, blocks) + 1e-6

    ipe = IPE([2 * x], delta=0.05, method="hadamard", seed=0, blocks=blocks, samples=20_000)
    errors = np.abs([ipe.query(-x)[0] + 2 for _ in range(300)])
    assert np.mean(errors > ipe.eps) <= ipe.delta
    assert errors.max() > ipe.eps / 3, "the stated accuracy is far too cautious"


def test_sizes_and_accuracy_are_inverses():
    bounds = TailBounds(variance=100, peak=256)
    samples = bounds.samples(0.1, rows=1000, delta=0.01)
    assert bounds.error(samples, 1000, 0.01) <= 0.1 < bounds.error(samples - 1, 1000, 0.01)


def test_sizes_follow_the_largest_live_norm():
    ipe = IPE(np.eye(8), method="hadamard")
    given = IPE(np.eye(8), method="hadamard", samples=ipe.samples)
    before = ipe.samples
    assert given.eps == pytest.approx(ipe.eps, rel=1e-3)
    for estimator in (ipe, given):
        estimator.update(0, 10 * np.eye(8)[0])
    assert ipe.samples == pytest.approx(100 * before, rel=0.05)
    assert given.eps == pytest.approx(10 * ipe.eps, rel=1e-3)
    ipe.delete(0)
    assert ipe.samples <= before


@pytest.mark.parametrize("one_hot", [False, True])
def test_quadratic_forms_stay_within_eps(one_hot):
    rng = np.random.default_rng(0)
    vectors = (np.eye(24) if one_hot else rng.normal(size=(24, 24))) * rng.uniform(0, 3, (24, 1))
    ipe = IPE(vectors, eps=0.1, method="hadamard", seed=0, blocks=2)
    for x in vectors:
        for matrix in (
            -np.outer(x, x),
            np.eye(24) + np.outer(x, vectors[0]) + np.outer(vectors[0], x),
        ):
            errors = ipe.query_forms(matrix, np.arange(24), rng) - (vectors @ matrix * vectors).sum(
                1
            )
            assert np.all(np.abs(errors) <= 0.1 * (vectors**2).sum(1) * np.linalg.norm(matrix))


def test_what_will_not_fit_is_refused_before_it_is_allocated():
    vectors = np.ones((1000, 64))
    tracemalloc.start()
    with pytest.raises(InputError, match=r"\(238,418\.\d GiB\).* fewer `blocks`") as refusal:
        IPE(vectors, method="hadamard", blocks=10**9)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert refusal.value.code == "too_large"
    assert peak < 2 * vectors.nbytes


def test_a_refused_change_leaves_the_estimator_as_it_was():
    ipe = IPE(np.eye(8), method="hadamard", seed=0, max_bytes=500)
    with pytest.raises(InputError, match="memory limit of 500 bytes"):
        ipe.insert(np.ones(8))
    for change in (ipe.insert, lambda z: ipe.update(0, z)):
        with pytest.raises(InputError, match="needs an eps of at least"):
            change(np.full(8, 1e9))
    assert np.allclose(ipe.query(np.eye(8)[0]), np.eye(8)[0], atol=0.1)


@pytest.mark.parametrize("option", [{"blocks": 0}, {"samples": 2.5}, {"max_bytes": -1}])
def test_bad_sizes_are_refused(option):
    with pytest.raises(InputError, match=next(iter(option))):
        IPE(np.eye(2), method="hadamard", **option)


def test_empty_and_zero_vectors():
    ipe = IPE(np.empty((0, 3)), method="hadamard", seed=0)
    assert ipe.query([1, 0, 0]).shape == (0,)
    assert ipe.insert([0, 0, 0]) == 0
    assert abs(ipe.query([1, 0, 0])[0]) <= ipe.eps
