"""The exact samplers, against their formulas and against OpenDP."""

import math

import numpy as np
import opendp.prelude as dp
import pytest

from online_submod.privacy import Ledger
from online_submod.privacy.counts.histogram import with_noise
from online_submod.privacy.gaussian import discrete_gaussians
from online_submod.privacy.jobs import ALLOWANCE
from online_submod.privacy.randomness import Randomness
from online_submod.privacy.samplers import SCORE_LIMIT, discrete_gaussian, softmax_draw

pytestmark = pytest.mark.slow

dp.enable_features("contrib")

INTEGERS = dp.vector_domain(dp.atom_domain(T="i64"))


def assert_follows(counts, weights):
    """Every count lies within five standard deviations of what the weights predict."""
    chances = weights / weights.sum()
    expected = counts.sum() * chances
    assert np.all(np.abs(counts - expected) <= 5 * np.sqrt(expected * (1 - chances)) + 1)


def assert_alike(ours, theirs):
    """Two histograms of equal size. OpenDP has no seed, so this fails once in 10⁸ runs."""
    assert np.all(np.abs(ours - theirs) <= 6.2 * np.sqrt(ours + theirs))


def draws(scores, temperature, count):
    randomness = Randomness(b"samplers")
    picks = [softmax_draw(np.array(scores), temperature, randomness) for _ in range(count)]
    return np.bincount(picks, minlength=len(scores))


@pytest.mark.parametrize(
    ("scores", "temperature"),
    [
        ([0, 0, 0], 1),
        ([-3, 0, 1, 2, 2], 1),
        ([5, 17, 30, 31, 44, 9], 13),
        ([SCORE_LIMIT, SCORE_LIMIT - 7, -SCORE_LIMIT], 5),
        ([0, SCORE_LIMIT], 2**70),
    ],
)
def test_draws_follow_the_softmax(scores, temperature):
    weights = np.array([math.exp((score - max(scores)) / temperature) for score in scores])
    assert_follows(draws(scores, temperature, 5000), weights)


def test_a_long_tail_gets_its_share():
    counts = draws([75] + [0] * 2000, 10, 1500)
    assert_follows(np.array([counts[0], counts[1:].sum()]), np.array([math.exp(7.5), 2000]))


def test_draws_agree_with_opendp():
    scores, temperature = [0, 10, 25, 30, 38], 12
    metric = dp.linf_distance(T="i64", monotonic=True)
    oracle = dp.m.make_noisy_max(INTEGERS, metric, dp.zero_concentrated_divergence(), temperature)
    theirs = np.bincount([oracle(scores) for _ in range(6000)], minlength=len(scores))
    assert_alike(draws(scores, temperature, 6000), theirs)


def test_gaussian_noise_follows_its_formula_and_agrees_with_opendp():
    def histogram(samples):
        return np.bincount(np.array(samples) + 20, minlength=41)

    randomness = Randomness(b"gaussian")
    ours = histogram([discrete_gaussian(4, randomness) for _ in range(10_000)])
    assert_follows(ours, np.exp(-(np.arange(-20, 21) ** 2) / 8))
    oracle = dp.m.make_gaussian(INTEGERS, dp.l2_distance(T="i64"), 2.0)
    assert_alike(ours, histogram(oracle([0] * 10_000)))


@pytest.mark.parametrize("deviation", [1, 3, 7])
def test_a_histograms_noise_follows_its_formula_and_agrees_with_opendp(deviation):
    def histogram(samples):
        return np.bincount(np.array(samples) + 60, minlength=121)

    ours = discrete_gaussians(deviation, 300_000, Randomness(b"many"))
    assert_follows(histogram(ours), np.exp(-(np.arange(-60, 61) ** 2) / (2 * deviation**2)))
    assert abs(np.corrcoef(ours[1:], ours[:-1])[0, 1]) < 0.01
    oracle = dp.m.make_gaussian(INTEGERS, dp.l2_distance(T="i64"), float(deviation))
    assert_alike(histogram(ours[:8000]), histogram(oracle([0] * 8000)))


@pytest.mark.parametrize("rho", [1e-15, 0.02, 500])
def test_noisy_counts_have_the_spread_and_the_cost_that_opendp_gives(rho):
    ledger = Ledger(1000, max_rho=rho)
    counts, deviation = with_noise(np.zeros(8000, np.int64), ledger, Randomness(b"counts"))
    oracle = dp.m.make_gaussian(INTEGERS, dp.l2_distance(T="i64"), deviation * ALLOWANCE)
    assert ledger.rho_spent == pytest.approx(oracle.map(ALLOWANCE), rel=1e-12, abs=0)
    assert 0.999999 * rho < ledger.rho_spent <= rho
    bins = np.linspace(-4, 4, 17) * deviation
    theirs = np.array(oracle([0] * 8000)) / ALLOWANCE
    assert_alike(np.histogram(counts, bins)[0], np.histogram(theirs, bins)[0])


def test_a_stream_depends_on_its_key_and_on_each_label():
    def first(key, *labels):
        return Randomness(key).derive(*labels).below(2**300)

    streams = [(b"k", b"ab", b"c"), (b"k", b"a", b"bc"), (b"k", b"abc"), (b"l", b"ab", b"c")]
    assert len({first(*stream) for stream in streams + streams}) == len(streams)
