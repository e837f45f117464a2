"""Calls of the library by its public names. Each case returns what is recorded of its results.

Inputs come from `RandomState`, whose streams NumPy has frozen.
"""

import itertools
from functools import partial

import numpy as np
from numpy.random import RandomState

import online_submod as osm

OBJECTIVES = ["logdet", "coverage", "facility_location", "feature_based", "mmr"]
INDEXES = ["certified", "batch", "naive", "hadamard", "lsh"]
TOPICS = ["art", "biz", "cars", "diy", "eco", "film"]
COUNT, DIMENSION = 120, 12  # No two such vectors are near copies.


def _world(seed):
    random = RandomState(seed)
    columns = {
        "scores": random.rand(COUNT),
        "costs": random.choice([0.5, 1, 2, 3.5], COUNT),
        "groups": {"by": random.randint(4, size=COUNT), "in": random.choice(list("xyz"), COUNT)},
    }
    return random, random.randn(COUNT, DIMENSION), columns


def _catalog(seed, index="certified", count=COUNT):
    random, vectors, columns = _world(seed)
    topics = [{TOPICS[t]: random.rand() for t in random.randint(6, size=2)} for _ in vectors]
    ids = [f"i{row}" for row in range(COUNT)]
    catalog = osm.Catalog.from_arrays(vectors, ids=ids, topics=topics, index=index, **columns)
    for id in ids[count:]:
        catalog.delete(id)
    return random, catalog


def _picked(selection):
    result = [selection.ids, selection.indices, selection.gains, selection.value]
    if why := selection.explanation:
        result += [why.relevance, why.nearest, why.nearest_similarity, why.similarity]
        result += [why.top_k, why.top_k_similarity, why.overlap]
    return [*result, selection.stop_reason]


def _refusal(call, *arguments, **keywords):
    try:
        call(*arguments, **keywords)
    except osm.InputError as error:
        return error.code
    return "accepted"


def _one_of_each_third(rows):
    return len({row % 3 for row in rows}) == len(rows)


def select_keywords():
    """Keywords that each change the list, for both selects. Together they are all there are."""
    random, _, columns = _world(1)
    groups = columns["groups"]
    return [
        {},
        {"query": random.randn(DIMENSION), "explain": True},
        {"diversity": 0},
        {"diversity": 1, "index": "batch"},
        {"objective": "mmr"},
        {"objective": "coverage", "topics": {"art": 2, "eco": 1}},
        {"candidates": [3, 5, 8, 999]},
        {"candidates": {3: 0.1, 5: 2.0, 8: 0.7, 13: 0.4, 21: 0.3}},
        {"exclude": range(0, COUNT, 2)},
        {"groups": groups, "filter": {"in": ["x"], "by": 2}},
        {"groups": groups, "max_per_group": 1},
        {"groups": groups, "max_per_group": {"by": 1}, "diversity": 0},
        {"groups": [None if row % 9 == 0 else row % 2 for row in range(COUNT)], "max_per_group": 1},
        {"costs": columns["costs"], "budget": 2},
        {"budget": 2.5, "diversity": 0},
        {"constraints": [osm.Matroid(_one_of_each_third)]},
        {"session": osm.Session()},
        {"chooser": osm.ExponentialMechanism(3, 1, seed=1)},
        dict.fromkeys(["query", "diversity", "objective", "exclude", "budget", "index"]),
    ]


def every_keyword():
    _, vectors, columns = _world(0)
    topics = [[TOPICS[row % 5]] for row in range(COUNT)]
    catalog = osm.Catalog.from_arrays(vectors, topics=topics)
    return [
        _picked(select(k=4, scores=columns["scores"], **keywords))
        for select in (partial(osm.select, vectors), catalog.select)
        for keywords in select_keywords()
    ]


def objectives_and_indexes():
    results = []
    for index, objective in itertools.product(INDEXES, OBJECTIVES):
        results.append(_refusal(osm.check_combination, index, objective))
        if results[-1] == "accepted":
            random, catalog = _catalog(2, index)
            select = partial(catalog.select, objective=objective, query=random.randn(DIMENSION))
            results.append(_picked(select(4)))
            results.append(_picked(select(5, budget=3, max_per_group={"by": 2}, diversity=0.8)))
    return results


def large_catalog():
    """Large enough for estimated relevance, and clustered so that the shortlist must widen."""
    random, count, dimension = RandomState(3), 22_000, 48
    centres = random.randn(40, dimension)
    vectors = centres[random.randint(40, size=count)] + 0.6 * random.randn(count, dimension)
    catalog = osm.Catalog.from_arrays(
        vectors,
        scores=0.1 * random.rand(count),
        groups={"by": random.randint(50, size=count)},
        costs=random.uniform(0.5, 3, count),
    )
    rules = [{}, {"max_per_group": 1}, {"budget": 6}, {"filter": {"by": 7}}, {"diversity": 0.95}]
    rules += [{"diversity": 0}, {"diversity": 1}, {"filter": {"by": range(9)}, "k": 25}]
    requests = [{"k": 6, "query": centres[place]} | each for place, each in enumerate(rules)]
    selections, session = catalog.select_many(requests), osm.Session()
    for page in range(3):
        selections.append(catalog.select(4, query=centres[0], session=session))
        catalog.delete(selections[0].ids[page + 3])
        catalog.upsert(count + page, centres[0] + 0.6 * random.randn(dimension), score=0.2)
    return [_picked(selection) for selection in selections]


def sessions():
    results = []
    for objective in OBJECTIVES:
        random, catalog = _catalog(4)
        session = osm.Session()
        for page in range(3):
            query = random.randn(DIMENSION)
            picked = catalog.select(3, query=query, objective=objective, session=session, budget=5)
            catalog.delete(picked.ids[0])
            catalog.upsert(picked.ids[0], random.randn(DIMENSION), score=3)
            catalog.upsert(f"n{page}", random.randn(DIMENSION), score=1.5, expires_at=page + 1)
            results.append([_picked(picked), catalog.due(page), catalog.expire(page)])
        results.append([session.terms.mean, session.terms.deviation, session.terms.slope])
        results.append([[pick.id, pick.log_weight] for pick in session.picks[:3]])
    return results


def saved_and_loaded():
    _, catalog = _catalog(5, count=8)
    catalog.delete("i2")
    catalog.upsert("new", topics=["art"], groups={"by": "me"}, cost=2, expires_at=50)
    copy = osm.Catalog(dimension=DIMENSION)
    copy.load([catalog.get(id) for id in reversed(list(catalog))])
    item = copy.get("new")
    return [
        [list(copy), len(copy), "i2" in copy, catalog.row("new"), catalog.rows],
        [item.id, item.score, item.topics, item.groups, item.cost, item.expires_at, item.arrival],
        copy.get("i1").vector,
        _picked(copy.select(3)),
    ]


def problems():
    results = []
    settings = [
        {"index": "certified"},
        {"index": "certified", "submodular": True},
        {"index": "batch"},
        {"index": "naive"},
        {"index": "hadamard", "eps": 0.2, "delta": 0.05, "shortlist": 4, "seed": 1},
        {"index": "lsh", "c": 0.8, "tau": 0.6, "delta": 0.05, "seed": 1},
    ]
    for each in settings:
        random, u, columns = _world(6)

        def h(picked, u=u):
            return np.linalg.inv(np.eye(DIMENSION) + u[picked].T @ u[picked])

        problem = osm.Problem(u, h, **each)
        first = problem.select(3)
        u[7] *= 3
        problem.update(7, u[7])
        problem.delete(first.ids[0])
        selections = [
            first,
            problem.select(2, after=first.ids),
            problem.select(independent=_one_of_each_third, after=[1]),
            problem.select(costs=columns["costs"], budget=2),
            problem.select(2, chooser=osm.ExponentialMechanism(1, 5, seed=2)),
        ]
        results += [*map(_picked, selections), problem.insert(random.randn(DIMENSION))]
    return results


def _learn(learner_type, visit):
    """1,100 visits under each set of rules: the learners tidy their evidence after 1,024."""
    results = []
    for rules in (
        osm.Rules(slots=3),
        osm.Rules(slots=5, max_per_group={"by": 1}, filter={"in": ["x", "y"]}),
        osm.Rules(budget=4),
        osm.Rules(budget=3, hard_cap=False),
    ):
        random, catalog = _catalog(7, count=30)
        learner, reward = learner_type(catalog, rules, seed=5), 0.0
        for step in range(110):
            shown = learner.schedule()
            for _ in range(10):
                wanted = [f"i{(step // 40 * 7 + row) % 30}" for row in random.geometric(0.25, 2)]
                reward += visit(learner, shown, wanted, TOPICS[random.randint(4)])
            if step % 22 == 21:
                other = learner.schedule(2, exclude=shown.ids[:1])
                results.append([shown.ids, shown.gains, shown.stop_reason, other.ids, reward])
                catalog.delete(shown.ids[0])
                catalog.upsert(f"n{step}", topics=["art"], groups={"in": "x"})
        learner.configure(osm.Rules(slots=2))
        results.append([learner.schedule().ids, learner.schedule().value, learner.jobs])
    return results


def online_greedy():
    def visit(learner, shown, wanted, topic):
        return learner.learn(shown, liked=wanted, topics={topic: 0.5} if topic < "c" else None)

    return _learn(osm.OnlineGreedy, visit)


def click_learner():
    return _learn(osm.ClickLearner, lambda learner, shown, wanted, _: learner.learn(shown, wanted))


def long_schedules():
    """More items than the learners' shortlist holds, and more jobs than their window."""
    random, count, results = RandomState(10), 1500, []
    catalog = osm.Catalog()
    for id in range(count):
        topics, groups = {TOPICS[id % 6]: random.rand()}, {"by": id // 300}
        catalog.upsert(id, topics=topics, groups=groups, cost=random.uniform(0.5, 2))
    greedy = osm.OnlineGreedy(catalog, osm.Rules(slots=6, max_per_group={"by": 1}))
    bandit = osm.ClickLearner(catalog, osm.Rules(budget=8, max_per_group={"by": 2}))
    for step in range(12):
        shown, tried = greedy.schedule(), bandit.schedule()
        results.append([shown.ids, shown.value, shown.stop_reason])
        results.append([tried.ids, tried.value, tried.stop_reason])
        for _ in range(450):
            liked = (random.geometric(0.01, 3) % count).tolist()
            greedy.learn(shown, liked, [TOPICS[random.randint(3)]] if liked[0] % 2 else None)
        for _ in range(20):
            bandit.learn(tried, [id for id in tried.ids if random.rand() < 0.3 / (1 + id % 6)])
        catalog.delete(shown.ids[step % 3])
    return results


def estimators():
    results = []
    for method in ("quantized", "hadamard"):
        random = RandomState(8)
        ipe = osm.IPE(random.randn(6, 16) / 4, eps=0.3, delta=0.05, method=method, seed=3)
        results.append(ipe.query(random.randn(16)))
        ipe.update(1, random.randn(16) / 4)
        ipe.delete(2)
        ipe.delete(4)
        results.append([ipe.insert(random.randn(16) / 4), len(ipe), ipe.rows])
        results.append(ipe.query(random.randn(16)))
    return results


def privacy():
    results, gains = [], RandomState(9).rand(20) * 30
    for composition, seed in [("basic", 1), ("advanced", b"k"), ("zcdp", 2)]:
        ledger = osm.Ledger(4.0, 1e-5, composition)
        ledger.charge(0.1)
        ledger.charge(0.2, rho=0.01)
        epsilon = ledger.per_pick(40)
        # Rounded, since the last bit of epsilon could move the integer temperature.
        chooser = osm.ExponentialMechanism(
            int(epsilon * 1e4) / 1e4, 0.7, monotone=seed != 1, ledger=ledger, seed=seed
        )
        picks = [chooser.choose(gains) for _ in range(40)]
        results.append([epsilon, picks, ledger.spent, _refusal(chooser.choose, gains)])
    return results


def refusals():
    select = partial(osm.select, np.eye(3))
    return [
        _refusal(osm.select, [[0, 0]]),
        _refusal(osm.select, [[1, np.nan]]),
        _refusal(select, k=-1),
        _refusal(select, query=[1, 2]),
        _refusal(select, diversity=2),
        _refusal(select, objective="zzz"),
        _refusal(select, index="zzz"),
        _refusal(select, scores=[1, 2]),
        _refusal(select, scores=[1, 2, np.inf]),
        _refusal(select, costs=[1, 1, -1], budget=1),
        _refusal(select, max_per_group=1),
        _refusal(osm.Catalog(dimension=2).upsert, "a", [1, 2, 3]),
        _refusal(osm.Catalog.from_arrays, np.eye(2), ids=["a", "a"]),
        _refusal(osm.Rules, slots=0),
        _refusal(osm.IPE, np.eye(2), eps=0),
        _refusal(osm.Ledger, 1, delta=0),
        _refusal(osm.ExponentialMechanism, 0, 1),
    ]


CASES = {
    case.__name__: case
    for case in (
        every_keyword,
        objectives_and_indexes,
        large_catalog,
        sessions,
        saved_and_loaded,
        problems,
        online_greedy,
        click_learner,
        long_schedules,
        estimators,
        privacy,
        refusals,
    )
}


def plain(value):
    """A case's result as JSON can hold it."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list):
        return [plain(each) for each in value]
    return repr(value) if isinstance(value, float) and not np.isfinite(value) else value
