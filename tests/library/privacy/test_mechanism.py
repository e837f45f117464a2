"""The exponential mechanism as the chooser of plain and semi-online runs."""

import math
from collections import Counter
from itertools import permutations

import numpy as np
import pytest

import online_submod as osm
from online_submod.privacy import ExponentialMechanism, Ledger

VOTES = {"jazz": 3.0, "rock": 2.0, "folk": 1.0}
ITEMS = {"a": ["jazz"], "b": ["jazz", "folk"], "c": ["rock"]}


def catalog():
    items = osm.Catalog()
    for name, topics in ITEMS.items():
        items.upsert(name, topics=topics)
    return items


def pick(items, k, chooser, **options):
    return items.select(k, objective="coverage", topics=VOTES, chooser=chooser, **options).ids


def chance(order, rate):
    """The probability of these picks, each drawn among the items not yet picked."""
    left, covered, total = set(ITEMS), set(), 1.0
    for name in order:
        weights = {n: math.exp(rate * sum(VOTES[t] for t in set(ITEMS[n]) - covered)) for n in left}
        total *= weights[name] / sum(weights.values())
        left.remove(name)
        covered.update(ITEMS[name])
    return total


@pytest.mark.slow
@pytest.mark.parametrize(("monotone", "rate"), [(False, 0.4), (True, 0.8)])
def test_lists_follow_the_papers_distribution(monotone, rate):
    items, chooser = catalog(), ExponentialMechanism(2.4, 3, monotone=monotone, seed=1)
    counts = Counter(tuple(pick(items, 2, chooser)) for _ in range(1500))
    for order in permutations(ITEMS, 2):
        expected = 1500 * chance(order, rate)
        assert abs(counts[order] - expected) < 4 * math.sqrt(expected)


def test_a_session_draws_from_the_items_as_they_are_and_charges_every_pick():
    items, session, ledger = catalog(), osm.Session(), Ledger(300, composition="basic")
    chooser = ExponentialMechanism(100, 1, ledger=ledger, seed=0)
    assert pick(items, 1, chooser, session=session) == ["b"]
    items.delete("c")
    items.upsert("d", topics={"rock": 0.5})
    assert pick(items, 1, chooser, session=session) == ["d"]
    with pytest.raises(osm.InputError, match="budget is 300"):
        items.upsert("e")
        pick(items, 2, chooser, session=session)
    assert (len(session.picks), ledger.spent) == (2, 300)


@pytest.mark.slow
def test_only_the_chooser_decides_even_at_diversity_zero_or_under_a_budget():
    chooser, scores = ExponentialMechanism(1e-6, 1, seed=0), [9, 2, 1]
    for options in ({"diversity": 0}, {"costs": [1, 1, 1], "budget": 1}):
        picks = [
            osm.select(np.eye(3), 1, scores=scores, chooser=chooser, **options).indices[0]
            for _ in range(300)
        ]
        assert np.bincount(picks).max() < 135


def test_a_seed_repeats_the_picks_and_no_seed_does_not():
    def picks(seed):
        chooser = ExponentialMechanism(1, 1, seed=seed)
        return [chooser.choose(np.zeros(1000)) for _ in range(10)]

    assert picks(3) == picks(3) != picks(b"three")
    assert picks(None) != picks(None)


@pytest.mark.parametrize("sensitivity", [1e-90, 1e-9, 0.3, 1e90])
def test_gains_of_any_size_are_drawn_from(sensitivity):
    chooser = ExponentialMechanism(1, sensitivity, seed=0)
    assert chooser.choose(np.array([-np.inf, 0, 1e300])) == 2
    assert chooser.choose(np.array([0, 500, 0]) * sensitivity) == 1


def test_bad_input_is_refused():
    for epsilon, sensitivity in [(0, 1), (math.inf, 1), (1, 0), (1, math.nan)]:
        with pytest.raises(osm.InputError, match="positive and finite"):
            ExponentialMechanism(epsilon, sensitivity)
    with pytest.raises(osm.InputError, match="NaN"):
        ExponentialMechanism(1, 1).choose(np.array([1, np.nan]))
