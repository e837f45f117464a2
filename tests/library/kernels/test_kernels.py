"""The kernels behind the certified search, each against its plain NumPy twin."""

import numpy as np
import pytest

import online_submod as osm
from online_submod.inputs.vectors import MAX_DIMENSION
from online_submod.ipe import codes
from online_submod.ipe.simd import BLOCK, CEILING_SCALE, QUERY_SCALE
from online_submod.kernels import products as vector_kernels
from online_submod.objectives import volume
from online_submod.objectives.logdet import log_weights
from online_submod.relevance.scale import mean_and_deviation
from online_submod.relevance.values import KnownRelevance
from online_submod.search import shortlist


@pytest.fixture
def random():
    return np.random.default_rng(0)


def units(matrix):
    matrix = matrix.astype(np.float64)
    return matrix / np.linalg.norm(matrix, axis=-1, keepdims=True)


def encoded(vectors):
    count, dimension = vectors.shape
    blocks = np.zeros((count // BLOCK, (dimension + 1) // 2, BLOCK, 2), np.int8)
    scales, errors = np.zeros(count, np.float32), np.zeros(count, np.float32)
    codes.encode_rows(blocks, scales, errors, np.arange(count), vectors, True)
    return blocks, scales, errors, blocks.transpose(0, 2, 1, 3).reshape(count, -1).astype(np.int64)


def test_norms_and_cosines(random):
    vectors = random.standard_normal((9, 37), np.float32)
    inverses, bad = vector_kernels.inverse_norms(vectors)
    rows, query = np.array([7, 0, 7]), random.standard_normal(37)
    assert bad == -1
    assert inverses == pytest.approx(1 / np.linalg.norm(vectors.astype(float), axis=1), rel=1e-14)
    found = vector_kernels.cosines(vectors, inverses, rows, query)
    assert found == pytest.approx(units(vectors)[rows] @ query, rel=1e-12)


@pytest.mark.parametrize("dimension", [1, 2, 7, 128, 301])
@pytest.mark.parametrize("scored", [False, True])
def test_codes_and_scans(random, dimension, scored):
    vectors = random.standard_normal((5 * BLOCK, dimension), np.float32)
    blocks, scales, errors, flat = encoded(vectors)
    assert scales == pytest.approx(np.abs(units(vectors)).max(axis=1) / 127)
    assert (flat[:, :dimension] == np.rint(units(vectors) / scales[:, None])).all()

    directions = units(random.standard_normal((7, dimension)))
    queries = codes.encode_queries(directions)
    estimates = queries.astype(np.int64) @ flat.T * scales.astype(float) / QUERY_SCALE
    assert codes.estimate_rows(blocks, scales, queries) == pytest.approx(estimates[0], abs=1e-12)
    assert (np.abs(estimates - directions @ units(vectors).T) <= errors).all()

    offsets = random.standard_normal(len(vectors) if scored else 0)
    steps, peaks = np.empty((7, len(vectors)), np.int16), np.empty((7, 5))
    codes.scan_blocks(blocks, scales, errors, offsets, queries, 0, 5, steps, peaks)
    assert (codes.block_peaks(steps[0], 5) * CEILING_SCALE == steps[0].reshape(5, -1).max(1)).all()
    rounded_up_by = steps - (estimates + errors) * CEILING_SCALE
    assert ((rounded_up_by > -1e-3) & (rounded_up_by < 2.001)).all()
    ceilings = steps / CEILING_SCALE + (offsets if scored else 0)
    assert (peaks == ceilings.reshape(7, -1, BLOCK).max(axis=2)).all()

    wanted = random.random(len(vectors) - 3) < 0.7
    for level in (np.median(peaks[0]), 0.0, -np.inf):
        found = codes.rows_reaching(steps[0], peaks[0], offsets, level, wanted)
        assert found.tolist() == np.flatnonzero(wanted & (ceilings[0, :-3] >= level)).tolist()


@pytest.mark.parametrize("size", [1e-38, 1e-25, 1, 1e25, 1e37])
def test_a_rough_form_lies_just_above_the_exact_one(random, size):
    vectors = (random.standard_normal((40, 100)) + 2 * random.standard_normal(100)) * size
    vectors, basis = vectors.astype(np.float32), volume.empty_basis(10, 100)
    inverses = vector_kernels.inverse_norms(vectors)[0]
    for pick in range(10):
        volume.absorb(basis, pick, vectors[pick], inverses[pick], 3.0 * pick)
    for vector, inverse in zip(vectors, inverses, strict=True):
        exact = 1 - np.sum((basis[0] @ units(vector)) ** 2)
        part = volume.rough_form(basis[3], 6, vector, inverse, 1 + 1e-9, 0)
        rough = volume.rough_form(basis[3], 10, vector, inverse, part, 6)
        assert exact <= rough <= (exact + 1e-4 if 1e-30 < size < 1e30 else 1 + 1e-9)


@pytest.mark.parametrize("count", [1, 5, 300])
def test_the_top_of_many_ties(random, count):
    values, arrivals = (
        random.choice([0.0, 1, 2], 2000, p=[0.2, 0.79, 0.01]),
        random.permutation(2000),
    )
    wanted = random.random(2000) < 0.9
    order = np.lexsort((arrivals, -values))
    found = KnownRelevance(np.arange(2000), values).top(count, wanted, arrivals)
    assert found.tolist() == order[wanted[order]][:count].tolist()


def test_the_error_bound_holds_for_the_worst_query(random):
    vectors = random.standard_normal((BLOCK, 64), np.float32)
    blocks, scales, errors, flat = encoded(vectors)
    worst = units(units(vectors) - flat * scales[:, None])
    for row, query in enumerate(worst):
        estimate = codes.estimate_rows(blocks, scales, codes.encode_queries(query[None]))[row]
        assert 0.9 * errors[row] < units(vectors)[row] @ query - estimate <= errors[row]


def test_integer_sums_do_not_overflow_at_the_largest_dimension():
    ones = np.ones((1, MAX_DIMENSION))
    assert osm.IPE(ones / 256).query(ones[0] / 256) == pytest.approx([1], abs=0.01)


def test_mean_and_deviation(random):
    values = random.lognormal(0, 3, 10_001)
    assert mean_and_deviation(values) == pytest.approx((values.mean(), values.std()), rel=1e-12)
    assert mean_and_deviation(values) == mean_and_deviation(random.permutation(values))
    assert mean_and_deviation(np.full(9, 0.1)) == (0.1, 0)
    assert mean_and_deviation(np.array([-1e308, 1.6e308])) == pytest.approx((3e307, 1.3e308))


def test_lazy_greedy_and_both_forms_of_the_inverse(random):
    vectors, relevance = random.standard_normal((60, 6), np.float32), random.standard_normal(60)
    inverses, rows, v = vector_kernels.inverse_norms(vectors)[0], np.arange(60), units(vectors)
    basis = volume.empty_basis(12, 6)
    weights = log_weights(relevance, 0.2, 1.5)
    assert weights == pytest.approx((relevance - 0.2) * 1.5)
    bounds, table = shortlist.admit(relevance + 0.1, False, np.empty(0), 0.2, 1.5)
    columns = vectors, inverses, relevance - v @ v[0], rows
    anywhere = np.empty((9, 6)), 0, 0, np.inf
    picks, _ = shortlist.advance(
        rows, bounds, table, -np.inf, 9, columns, v[0], 0.2, 1.5, basis, 0, anywhere
    )

    inside = np.eye(6)
    for step, pick in enumerate(picks):
        forms = np.sum(v @ np.linalg.inv(inside) * v, axis=1)
        gains = np.log1p(np.exp(weights) * forms)
        found = volume.volume_gains(basis, step, vectors, inverses, rows, weights)
        careful = volume.whiten(*basis[1:3], step, v[0].copy())
        assert found == pytest.approx(gains)
        assert careful == pytest.approx(np.log(forms[0]))
        gains[picks[:step]] = 0
        assert (pick, basis[2][step]) == (gains.argmax(), pytest.approx(gains.max()))
        inside += np.exp(weights[pick]) * np.outer(v[pick], v[pick])
