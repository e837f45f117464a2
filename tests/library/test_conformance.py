"""Every objective, search and constraint in the package, in every combination, by brute force.

Classes are found by walking the package. A new objective fails here until it has a definition in
`tests.support.set_functions`, and a new constraint until it has a rule below. A new search is held
to exact greedy unless it states an error in `stated_error`.
"""

import importlib
import inspect
import math
import pkgutil
from functools import cache
from itertools import combinations

import numpy as np
import pytest

import online_submod as osm
from online_submod.objectives import Objective
from online_submod.request.budget import Budget
from online_submod.request.caps import GroupCap
from online_submod.request.matroid import Matroid
from online_submod.request.similarity import CopiesLast, Unlike
from online_submod.request.spacing import Spacing
from online_submod.request.visitor import Quota
from online_submod.scope.constraint import Constraint
from online_submod.search import Search
from online_submod.store.groups import KeyedLabels
from tests.support import set_functions
from tests.support.set_functions import COUNT, DIMENSION

K, SEEDS, ROUNDING = 3, range(3), 1e-6


def concrete(base, package):
    modules = pkgutil.walk_packages(osm.__path__, "online_submod.")
    members = {
        member
        for module in modules
        for _, member in inspect.getmembers(importlib.import_module(module.name), inspect.isclass)
        if issubclass(member, base) and member.__module__.startswith(package)
    }
    return sorted((each for each in members if not inspect.isabstract(each)), key=str)


OBJECTIVES = concrete(Objective, "online_submod.objectives")
# These are made from a request. `test_every_field` holds every search and objective to them,
# apart from the quota of a personal list, which `personal/test_taste` covers.
OF_A_REQUEST = {CopiesLast, Quota, Spacing, Unlike}
CONSTRAINTS = [each for each in concrete(Constraint, "online_submod") if each not in OF_A_REQUEST]

LABELS = np.arange(COUNT) % 4
COSTS = np.random.default_rng(0).uniform(1, 2.5, COUNT)
LIMIT = 3.9  # At most K items fit, so the budget is the only limit.
EDGES = np.random.default_rng(0).integers(4, size=(COUNT, 2))


def is_forest(picks):
    incidence = np.eye(4)[EDGES[picks, 0]] - np.eye(4)[EDGES[picks, 1]]
    return np.linalg.matrix_rank(incidence) == len(picks)


# For each constraint: an instance of it, and the same rule as a test on a whole set.
RULES = {
    GroupCap: (
        lambda: GroupCap(KeyedLabels.of("key", LABELS.tolist()), [1]),
        lambda picks: len(set(LABELS[picks])) == len(picks),
    ),
    Budget: (lambda: Budget(COSTS, LIMIT), lambda picks: COSTS[picks].sum() <= LIMIT),
    Matroid: (lambda: Matroid(is_forest), is_forest),
}
RULE_SETS = [rules for size in range(4) for rules in combinations(CONSTRAINTS, size)]


def name(value):
    if isinstance(value, tuple):
        return "+".join(map(name, value)) or "k"
    return getattr(value, "__name__", value)


every_objective = pytest.mark.parametrize("objective", OBJECTIVES, ids=name)
every_search = pytest.mark.parametrize("index", osm.SEARCHES)
every_rule_set = pytest.mark.parametrize("rules", RULE_SETS, ids=name)


@cache
def instance_of(objective, seed):
    return getattr(set_functions, objective.__name__)(objective, seed)


@cache
def feasible_sets(rules):
    sets = (list(each) for size in range(1, K + 1) for each in combinations(range(COUNT), size))
    return {frozenset(each) for each in sets if all(RULES[rule][1](each) for rule in rules)}


@cache
def best_value(instance, rules):
    return max(map(instance.value, feasible_sets(rules)))


def is_refused(objective, index):
    """Only the paper's indexes may refuse, and only what has no h(S) on the items' vectors."""
    instance = instance_of(objective, 0)
    if index not in ("hadamard", "lsh") or hasattr(instance, "h"):
        return False
    with pytest.raises(osm.InputError, match="use the logdet objective"):
        instance.solver(index)
    return True


def stated_error(instance, index, picks, eps=0.25):
    """A factor c and a loss: the next pick gains at least c times the most, less the loss."""
    if index == "hadamard":
        h = instance.h(picks)
        residual = np.linalg.norm(h - np.trace(h) / DIMENSION * np.eye(DIMENSION))
        return 1.0, 2 * instance.most_lost(eps * residual) + ROUNDING
    return (0.9 if index == "lsh" else 1.0), ROUNDING


def share_of_optimum(rules, c):
    """The known bounds for a greedy whose every step is within a factor c."""
    if Budget in rules:
        return (1 - math.exp(-c)) / 2 if len(rules) == 1 else 0.0
    return c / (c + len(rules)) if rules else 1 - math.exp(-c)


def check_selection(instance, index, rules, selection, **accuracy):
    picks, feasible = selection.ids, feasible_sets(rules)
    assert len(set(picks)) == len(picks)
    assert frozenset(picks) in feasible

    def rivals(before):
        return [r for r in range(COUNT) if r not in before and frozenset([*before, r]) in feasible]

    assert not rivals(picks), "it stopped while another item was allowed"
    prefixes = [picks[:step] for step in range(len(picks))]
    gains = [instance.gain(before, row) for before, row in zip(prefixes, picks, strict=True)]
    assert selection.gains == pytest.approx(gains, abs=ROUNDING)
    errors = [stated_error(instance, index, before, **accuracy) for before in prefixes]

    def is_greedy(costs):
        return all(
            gain / costs[row] >= c * instance.gain(before, rival) / costs[rival] - loss
            for before, row, gain, (c, loss) in zip(prefixes, picks, gains, errors, strict=True)
            for rival in rivals(before)
        )

    assert is_greedy(np.ones(COUNT)) or (Budget in rules and is_greedy(COSTS))
    if hasattr(instance, "f"):
        assert selection.value == pytest.approx(instance.f(picks), abs=ROUNDING)
        best = best_value(instance, rules)
        loss = sum(loss for _, loss in errors)
        assert selection.value >= share_of_optimum(rules, errors[0][0]) * best - loss


def test_everything_found_can_be_reached():
    assert set(concrete(Search, "online_submod")) == set(osm.SEARCHES.values())
    unnamed = set(OBJECTIVES) - set(osm.OBJECTIVES.values())
    assert {each.__module__ for each in unnamed} == {"online_submod.objectives.general"}
    assert set(CONSTRAINTS) == set(RULES)


@every_objective
@every_search
@every_rule_set
def test_picks_gains_and_guarantees(objective, index, rules):
    for seed in () if is_refused(objective, index) else SEEDS:
        instance = instance_of(objective, seed)
        selection = instance.solver(index)(K, constraints=[RULES[rule][0]() for rule in rules])
        check_selection(instance, index, rules, selection)


@every_rule_set
def test_the_sketch_as_the_paper_has_it(rules):
    """No shortlist covers for the estimates, and eps is small enough for the bound to bite."""
    for seed in SEEDS:
        instance = instance_of(set_functions.general.GeneralObjective, seed)
        select = instance.solver("hadamard", eps=0.005, shortlist=1)
        selection = select(K, constraints=[RULES[rule][0]() for rule in rules])
        check_selection(instance, "hadamard", rules, selection, eps=0.005)


class AnyOrder:
    """A chooser that picks at random, and keeps every gain that it was shown."""

    def __init__(self, seed):
        self.rng, self.left, self.picks = np.random.default_rng(seed), list(range(COUNT)), []
        self.shown = []

    def choose(self, gains):
        self.shown.append(dict(zip(self.left, gains, strict=True)))
        index = int(self.rng.integers(len(gains)))
        self.picks.append(self.left.pop(index))
        return index


@every_objective
@pytest.mark.parametrize("seed", SEEDS)
def test_gains_are_differences_of_f_and_diminish(objective, seed):
    instance, chooser = instance_of(objective, seed), AnyOrder(seed)
    with_copies = {"max_similarity": 1} if objective is osm.OBJECTIVES["logdet"] else {}
    instance.solver("batch")(COUNT, chooser=chooser, **with_copies)
    assert len(chooser.shown) == COUNT
    for step, shown in enumerate(chooser.shown):
        for row, gain in shown.items():
            assert gain == pytest.approx(instance.gain(chooser.picks[:step], row), abs=ROUNDING)
            assert gain <= chooser.shown[max(step - 1, 0)][row] + 1e-12
            assert gain >= -1e-12 or not hasattr(instance, "f")


@every_objective
@every_search
def test_pages_continue_one_run(objective, index):
    for seed in () if is_refused(objective, index) else SEEDS:
        instance = instance_of(objective, seed)
        whole, pages = instance.solver(index)(COUNT), instance.pages(index, [1, 3, 1, COUNT])
        assert sorted(whole.ids) == list(range(COUNT))
        assert [row for page in pages for row in page.ids] == whole.ids
        assert np.concatenate([page.gains for page in pages]) == pytest.approx(whole.gains)
