"""The sparse forecast and its kernels, against dense NumPy."""

import numpy as np
import pytest

from online_submod.online.evidence import HALF_LIVES, Evidence
from online_submod.online.forecast import WIDTH, Forecast, blended_rates
from online_submod.online.hedge import add_offers
from online_submod.online.window import OpenWants


def test_blended_rates_match_numpy():
    random = np.random.default_rng(0)
    values, ages = random.random((50, WIDTH + 3)), np.geomspace(1, 1e7, 50).astype(int) - 1
    weights, floors = random.normal(0.1, 0.5, WIDTH), np.full(WIDTH, 0.01)
    aged = values[:, :WIDTH] * 0.5 ** (ages[:, None] / HALF_LIVES)
    expected = np.minimum(np.maximum(aged @ weights, aged @ floors), 1)
    assert blended_rates(values, ages, weights, floors) == pytest.approx(expected, rel=1e-9)


def test_satisfy_matches_numpy():
    random = np.random.default_rng(1)
    liked = random.random((30, 8)) * (random.random((30, 8)) < 0.3)
    shares = random.choice([0.5, 1.0], 30)
    weights = liked * shares[:, None]
    jobs, indexes = np.nonzero(liked)
    wants = OpenWants(indexes, weights[jobs, indexes], (liked > 0).sum(axis=1), shares, 8)
    for index in (5, 0, 2):
        wants.show(index)
    assert wants.open == pytest.approx(np.prod(1 - liked[:, [5, 0, 2]], axis=1) @ weights)


def test_the_fit_is_that_of_a_dense_regression():
    random = np.random.default_rng(2)
    liked = random.random((200, 12)) * (random.random((200, 12)) < 0.2)
    evidence = Evidence(WIDTH)
    indexes, forecast = evidence.claim(range(12), 0), Forecast(evidence)
    covariance, correlation = np.zeros((WIDTH, WIDTH)), np.zeros(WIDTH)
    for start in range(0, 200, 8):
        block = liked[start : start + 8]
        jobs, items = np.nonzero(block)
        forecast.learn(indexes[items], block[jobs, items], (block > 0).sum(axis=1))
        if start:
            kernel = 0.5 ** (np.arange(start)[::-1, None] / HALF_LIVES)
            rates = liked[:start].T @ (kernel / kernel.sum(axis=0))
            kept = 0.5 ** (8 / 5000)
            covariance = kept * covariance + 8 * rates.T @ rates
            correlation = kept * correlation + block.sum(axis=0) @ rates
    assert forecast.fit.covariance == pytest.approx(covariance.ravel())
    assert forecast.fit.correlation == pytest.approx(correlation)


@pytest.mark.parametrize(("period", "short"), [(100, True), (10**9, False)])
def test_forgetting_follows_the_stream(period, short):
    random, evidence = np.random.default_rng(3), Evidence(WIDTH)
    indexes, forecast = evidence.claim(range(50), 0), Forecast(evidence)
    for start in range(0, 4000, 10):
        if start % period == 0:
            chances = random.dirichlet(np.full(50, 0.2))
        forecast.learn(random.choice(indexes, 10, p=chances), np.ones(10), np.ones(10, np.int64))
    assert (forecast.blend()[0] > 0.5) == short


def test_offers_are_paid_as_numpy_would():
    random = np.random.default_rng(4)
    values, offers, indexes = random.random((6, WIDTH + 4)), random.random((3, 2)), np.array([4, 1])
    expected = values.copy()
    expected[indexes[:, None], WIDTH + np.array([0, 1, 3])] += offers[[0, 1, 2]].T
    add_offers(values, indexes, offers, np.array([[0, 0, 1], [1, 1, 5], [3, 5, 6]]))
    assert (values == expected).all()
    with pytest.raises(IndexError):
        add_offers(values, indexes, offers, np.array([[4, 0, 1]]))
