import numpy as np
import pytest

import online_submod as osm
from online_submod.objectives.general import quadratic_forms
from online_submod.selection.problem import Problem

every_search = pytest.mark.parametrize("index", osm.SEARCHES)


def test_the_form_kernel_equals_numpy():
    rng = np.random.default_rng(0)
    vectors, matrix, rows = rng.normal(size=(9, 37)), rng.normal(size=(37, 37)), np.array([8, 0, 3])
    matrix += matrix.T
    expected = (vectors @ matrix * vectors).sum(axis=1)[rows]
    assert np.allclose(quadratic_forms(vectors, rows, matrix), expected)


@every_search
def test_a_semi_online_run_on_an_arbitrary_h(index):
    """h is neither symmetric nor definite, and gains rise as well as fall."""
    rng = np.random.default_rng(1)
    vectors, matrices = rng.normal(size=(60, 6)), rng.normal(size=(60, 6, 6))
    vectors[5] = 0

    def h(picks):
        return matrices[sum(picks) % 60]

    problem = Problem(vectors, h, index, **{"lsh": {"c": 1}}.get(index, {}))
    picks, gone = [], []
    for _ in range(15):
        changed, deleted = rng.choice(sorted(set(range(60)) - {*picks, *gone}), 2, replace=False)
        vectors[changed] = 2 * rng.normal(size=6)
        problem.update(changed, vectors[changed])
        problem.delete(deleted)
        gone.append(deleted)
        gains = (vectors @ h(picks) * vectors).sum(axis=1)
        gains[picks + gone] = -np.inf
        step = problem.select(1, after=picks)
        assert (step.ids, step.value) == ([gains.argmax()], pytest.approx(gains.max()))
        picks += step.ids


@every_search
def test_matroid_greedy_finds_the_heaviest_spanning_tree(index):
    edges = np.array([(0, 1), (1, 2), (0, 2), (2, 3), (1, 3)])
    incidence = np.eye(4)[edges[:, 0]] - np.eye(4)[edges[:, 1]]
    problem = Problem(np.sqrt([[5], [4], [3], [1], [2]]), lambda _: [[1]], index)

    def acyclic(rows):
        return np.linalg.matrix_rank(incidence[rows]) == len(rows)

    tree = problem.select(independent=acyclic)
    assert (tree.ids, tree.stop_reason) == ([0, 1, 4], "exhausted")
    assert problem.select(independent=acyclic, after=[2]).ids == [0, 4]


def test_a_budget_takes_the_better_pass():
    problem = Problem(np.sqrt([[5], [3], [3]]), lambda _: [[1]])
    picked = problem.select(costs=[2, 1, 1], budget=2)
    assert (picked.ids, picked.stop_reason) == ([1, 2], "budget")


@every_search
def test_a_problem_may_start_empty(index):
    problem = Problem(np.empty((0, 2)), lambda _: np.eye(2), index)
    assert problem.select().ids == []
    assert [problem.insert([row, 0]) for row in range(40)] == list(range(40))
    assert problem.select(2).ids == [39, 38]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: Problem([[1, np.nan]], np.eye), "NaN"),
        (lambda _: Problem([[1, 0]], lambda _: np.eye(3)).select(1), r"shape \(3, 3\)"),
        (lambda _: Problem([[1]], lambda _: [[np.inf]]).select(1), r"h\(S\) holds"),
        (lambda _: Problem([[1]], np.eye, "tree"), "use certified"),
        (lambda _: Problem([[1]], np.eye, "hadamard", eps=0), "eps"),
        (lambda _: Problem([[1]], np.eye, "lsh", tau=1), "tau"),
        (lambda problem: problem.update(2, [1, 0]), "not among the 2 rows"),
        (lambda problem: problem.delete(-1), "0 or more"),
        (lambda problem: problem.insert([1]), "expected 2"),
        (lambda problem: problem.select(costs=[1], budget=1), "1 entries for 2 rows"),
    ],
)
def test_bad_input_is_refused(call, message):
    problem = Problem([[1, 0], [0, 2]], lambda _: np.eye(2))
    with pytest.raises(osm.InputError, match=message):
        call(problem)
    assert problem.select().gains.tolist() == [4, 1]
