"""The ledger's costs, against OpenDP's."""

import math

import opendp.prelude as dp
import pytest

from online_submod.errors import InputError
from online_submod.privacy import Ledger
from online_submod.privacy.ledger import pick_rho
from online_submod.privacy.zcdp import epsilon_of, rho_of, temperature_for, variance_for

dp.enable_features("contrib")

INTEGERS = dp.vector_domain(dp.atom_domain(T="i64"))


def opendp_picks(picks, temperature, measure=None, monotonic=True):
    metric = dp.linf_distance(T="i64", monotonic=monotonic)
    measure = measure or dp.zero_concentrated_divergence()
    return dp.c.make_composition(
        [dp.m.make_noisy_max(INTEGERS, metric, measure, float(temperature))] * picks
    )


def opendp_epsilon(measurement, delta):
    return dp.c.make_fix_delta(dp.c.make_zCDP_to_approxDP(measurement), delta).map(1)[0]


@pytest.mark.parametrize("delta", [1e-3, 1e-6, 1e-12])
@pytest.mark.parametrize(("picks", "temperature"), [(10, 7), (240, 37), (50, 1), (100, 5000)])
def test_zcdp_composition_agrees_with_opendp(picks, temperature, delta):
    ledger = Ledger(1000, delta)
    for _ in range(picks):
        ledger.charge(1 / temperature, pick_rho(1 / temperature))
    expected = opendp_epsilon(opendp_picks(picks, temperature), delta)
    assert ledger.spent == pytest.approx(min(expected, picks / temperature), rel=1e-6, abs=1e-9)


def test_basic_composition_agrees_with_opendp():
    ledger = Ledger(10, 0, "basic")
    for _ in range(12):
        ledger.charge(1 / 5)
    assert ledger.spent == pytest.approx(opendp_picks(12, 5, dp.max_divergence()).map(1))


def test_advanced_composition_is_the_lemma_and_no_tighter_than_opendp():
    ledger = Ledger(10, 1e-6, "advanced")
    for _ in range(200):
        ledger.charge(0.02)
    lemma = math.sqrt(2 * 200 * math.log(1e6)) * 0.02 + 200 * 0.02 * (math.exp(0.02) - 1)
    assert ledger.spent == pytest.approx(lemma)
    assert opendp_epsilon(opendp_picks(200, 50), 1e-6) < ledger.spent < 200 * 0.02


@pytest.mark.parametrize("rho", [1e-4, 0.02436, 3.0])
def test_calibrated_noise_costs_in_opendp_what_was_asked(rho):
    unit = 2**20
    picks = opendp_picks(10, temperature_for(rho, 10, unit)).map(unit)
    scale = math.sqrt(variance_for(rho, 4, unit))
    sums = dp.m.make_gaussian(INTEGERS, dp.l2_distance(T="i64"), scale).map(2 * unit)
    for cost in (picks, sums):
        assert rho * 0.9999 < cost <= rho * (1 + 1e-12)


@pytest.mark.parametrize("epsilon", [1e-6, 0.1, 1, 8, 1000])
@pytest.mark.parametrize("delta", [1e-300, 1e-6, 0.9])
def test_rho_of_inverts_epsilon_of(epsilon, delta):
    rho = rho_of(epsilon, delta)
    assert epsilon_of(rho, delta) <= epsilon < epsilon_of(rho * 1.001, delta)


@pytest.mark.parametrize("composition", ["basic", "advanced", "zcdp"])
def test_per_pick_spends_what_is_left_and_a_refusal_spends_nothing(composition):
    ledger = Ledger(1.0, 1e-6, composition)
    ledger.charge(0.05)
    epsilon = ledger.per_pick(80)
    for _ in range(80):
        ledger.charge(epsilon, pick_rho(epsilon))
    with pytest.raises(InputError, match="the budget is 1"):
        ledger.charge(epsilon, pick_rho(epsilon))
    assert ledger.spent == pytest.approx(1.0)


@pytest.mark.parametrize(
    "arguments", [(0,), (math.nan,), (math.inf,), (1, 0), (1, 1), (1, -1, "basic"), (1, 0.1, "rdp")]
)
def test_bad_budgets_are_refused(arguments):
    with pytest.raises(InputError):
        Ledger(*arguments)
