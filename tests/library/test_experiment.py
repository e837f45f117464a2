"""The interval and the test of the split, against GrowthBook's statistics and by simulation."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import online_submod as osm
from tests.support.commands import run
from tests.support.simulated_users import AUDIENCES, looks_at_equal_arms, shows_a_difference

GROWTHBOOK = """
import json, sys
import numpy as np
from gbstats.frequentist.tests import SequentialConfig, SequentialTwoSidedTTest
from gbstats.models.statistics import RatioStatistic, SampleMeanStatistic

def ratio(visits, hits):
    visits, hits, n = np.array(visits, float), np.array(hits, float), len(visits)
    m, d = (SampleMeanStatistic(n=n, sum=x.sum(), sum_squares=x @ x) for x in (hits, visits))
    return RatioStatistic(n=n, m_statistic=m, d_statistic=d, m_d_sum_of_products=hits @ visits)

for old, new, alpha in json.load(sys.stdin):
    config = SequentialConfig(difference_type="absolute", alpha=alpha)
    print(json.dumps(SequentialTwoSidedTTest(ratio(*old), ratio(*new), config).compute_result().ci))
"""


@pytest.fixture(scope="module")
def growthbook():
    """A Python that has gbstats. That needs NumPy 1, and so an environment of its own."""
    folder = Path.home() / ".cache" / "online-submod" / "gbstats-0.8.0"
    if not (folder / "installed").exists():
        shutil.rmtree(folder, ignore_errors=True)
        run(sys.executable, "-m", "venv", folder)
        run(folder / "bin" / "pip", "install", "--quiet", "gbstats==0.8.0", timeout=600)
        (folder / "installed").touch()
    return folder / "bin" / "python"


def sums_of(visits, hits):
    sums = osm.ArmSums()
    for own in zip(visits, hits, strict=True):
        sums.add(*own)
    return sums


@pytest.mark.slow
def test_the_interval_is_that_of_growthbook(growthbook):
    random, cases = np.random.default_rng(0), []
    for users, comparisons in [(400, 1), (3000, 1), (3000, 3), (40_000, 1)]:
        visits = [random.geometric(0.2, size) - 1 for size in (users, 2 * users)]
        arms = [
            [v.tolist(), random.poisson(v * random.beta(1, 4, len(v)) + 0.01).tolist()]
            for v in visits
        ]
        cases.append([*arms, 0.05 / comparisons])
    printed = run(growthbook, "-I", "-c", GROWTHBOOK, input=json.dumps(cases)).stdout.splitlines()
    for (old, new, alpha), line in zip(cases, printed, strict=True):
        interval = osm.lift(sums_of(*old), sums_of(*new), round(0.05 / alpha))
        assert interval == pytest.approx(json.loads(line), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("audience", AUDIENCES)
def test_equal_arms_seldom_look_different(audience):
    runs = [looks_at_equal_arms(audience, 10_000, seed) for seed in range(100)]
    assert sum(map(any, runs)) > 50  # Under Pareto's law, one user often dominates an arm.
    assert sum(map(shows_a_difference, runs)) <= 5


def test_there_is_no_interval_from_few_users_few_hits_or_one_busy_user():
    plenty = sums_of([3] * 100, [1, 0] * 50)
    assert osm.lift(plenty, plenty) is not None
    for scarce in (
        osm.ArmSums(),
        sums_of([3] * 29, [1] * 29),
        sums_of([3] * 1000, [1] * 29 + [0] * 971),
        sums_of([3] * 1000 + [10_000], [1] * 1001),
    ):
        assert osm.lift(plenty, scarce) is osm.lift(scarce, plenty) is None


@pytest.mark.parametrize(("lost", "least", "most"), [(0, 0, 1), (0.15, 200, 200)])
def test_an_uneven_split_is_found_and_a_true_one_passes_every_look(lost, least, most):
    random, shares, warned = np.random.default_rng(0), [0.8, 0.1, 0.1], 0
    for _ in range(200):
        users = np.cumsum(random.multinomial(500, shares, 100), axis=0) * [1, 1, 1 - lost]
        warned += any(osm.is_split_uneven(each, shares) for each in users.astype(int).tolist())
    assert least <= warned <= most
