"""Every IPE method keeps its promise under adaptive queries and interleaved changes."""

import numpy as np
import pytest

from online_submod.ipe import IPE

pytestmark = pytest.mark.slow

EPS, DELTA = 0.1, 0.01
every_method = pytest.mark.parametrize("method", sorted(IPE.methods))
every_shape = pytest.mark.parametrize("shape", ["dense", "one_hot"])


class FixedProjection:
    """One Gaussian sketch for all queries, large enough for any query chosen in advance."""

    def __init__(self, vectors, rows):
        self.sketch = np.random.default_rng(0).normal(size=(rows, vectors.shape[1])) / rows**0.5
        self.points = vectors @ self.sketch.T

    def query(self, q):
        return self.points @ (self.sketch @ q)


def directions(shape, count, dimension, rng):
    if shape == "one_hot":
        return np.eye(dimension)[rng.integers(dimension, size=count)]
    dense = rng.normal(size=(count, dimension))
    return dense / np.linalg.norm(dense, axis=1, keepdims=True)


def attack(estimator, x, probes=600):
    """The errors on random probes, and on their sum signed by which of x and −x was nearer."""
    rng = np.random.default_rng(1)
    queries = rng.normal(size=(probes, len(x)))
    queries -= np.outer(queries @ x, x) / (x @ x)  # Every true product is now 0.
    queries /= np.linalg.norm(queries, axis=1, keepdims=True)
    answers = np.array([estimator.query(q) for q in queries])
    aimed = np.where(answers[:, 0] >= answers[:, 1], 1, -1) @ queries
    aimed /= np.linalg.norm(aimed)
    return np.abs(answers).max(axis=1), np.abs(estimator.query(aimed)).max()


@every_method
@every_shape
@pytest.mark.parametrize("norm", [0.6, 3.0])
def test_the_adaptive_attack_fails(method, shape, norm):
    x = norm * directions(shape, 1, 200, np.random.default_rng(0))[0]
    errors, aimed = attack(IPE([x, -x], eps=EPS, delta=DELTA, method=method, seed=0), x)
    assert np.mean(errors > EPS) <= DELTA
    assert aimed <= EPS


@every_shape
@pytest.mark.parametrize("norm", [0.6, 3.0])
def test_the_same_attack_breaks_a_fixed_projection(shape, norm):
    x = norm * directions(shape, 1, 200, np.random.default_rng(0))[0]
    projection = FixedProjection(np.array([x, -x]), rows=int((3 * norm / EPS) ** 2))
    errors, aimed = attack(projection, x)
    assert np.mean(errors > EPS) <= DELTA
    assert aimed > 3 * EPS


@every_method
@every_shape
def test_estimates_hold_under_interleaved_changes(method, shape):
    rng = np.random.default_rng(2)
    truth = directions(shape, 60, 48, rng) * rng.uniform(0.1, 2, (60, 1))
    ipe = IPE(truth, eps=EPS, delta=DELTA, method=method, seed=0)
    q, misses, steps = truth[0] / np.linalg.norm(truth[0]), 0, 300
    for step in range(steps):
        z = directions(shape, 1, 48, rng)[0] * rng.uniform(0, 2 + step / 10)
        row = rng.choice(np.flatnonzero(~np.isnan(truth[:, 0])))
        if step % 5 == 3:
            ipe.delete(row)
            truth[row] = np.nan
        else:
            if step % 5 in (1, 4):
                row = ipe.insert(z)
                truth = truth if row < len(truth) else np.vstack([truth, z])
            else:
                ipe.update(row, z)
            truth[row] = z
        errors = np.abs(ipe.query(q) - truth @ q)
        assert np.array_equal(np.isnan(errors), np.isnan(truth[:, 0]))
        misses += np.nanmax(errors) > EPS
        # Next, aim away from the row that was served worst: the largest distance is the hardest.
        worst = truth[np.nanargmax(errors)]
        q = -worst / np.linalg.norm(worst)
    assert misses <= DELTA * steps


@every_method
def test_a_thousand_long_vectors(method):
    rng = np.random.default_rng(3)
    vectors = rng.normal(size=(1000, 64))
    ipe = IPE(vectors, eps=EPS, delta=DELTA, method=method, seed=0)
    vectors[3] *= 20
    ipe.update(3, vectors[3])
    for q in directions("dense", 5, 64, rng) * rng.uniform(0, 1, (5, 1)):
        assert np.abs(ipe.query(q) - vectors @ q).max() <= EPS
