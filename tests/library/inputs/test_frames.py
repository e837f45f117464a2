"""Masks, pandas objects and missing values mean what plain lists and dicts of them mean."""

import math

import numpy as np
import pandas as pd
import pytest

import online_submod as osm

VECTORS, SCORES = np.eye(4), [4.0, 3.0, 2.0, 1.0]
NAMES, NUMBERS = list("abcd"), [10, 20, 30, 40]
MISSING = [None, math.nan, np.float32("nan"), pd.NA, pd.NaT, np.datetime64("NaT", "s")]
MASKS = {
    "numpy": np.array([False, True, False, True]),
    "list": [False, True, False, True],
    "numpy scalars": list(np.array([False, True, False, True])),
    "series": pd.Series([False, True, False, True]),
    "nullable": pd.Series([None, True, False, True], dtype="boolean"),
    "nullable array": pd.array([None, True, False, True], dtype="boolean"),
    "objects": pd.Series([math.nan, True, False, True]),
    "masked": np.ma.array([True, True, False, True], mask=[1, 0, 0, 0]),
}


def stocked(ids=NAMES, **fields):
    return osm.Catalog.from_arrays(VECTORS, ids=ids, **{"scores": SCORES} | fields)


def stored(catalog, field):
    return [getattr(catalog.get(id), field) for id in catalog]


@pytest.mark.parametrize("mask", MASKS.values(), ids=MASKS)
def test_a_mask_is_a_mask(mask):
    assert osm.select(VECTORS, scores=SCORES, candidates=mask).ids == [1, 3]
    assert osm.select(VECTORS, scores=SCORES, exclude=mask).ids == [0, 2]
    catalog = stocked()
    catalog.delete("d")
    assert catalog.select(candidates=mask).ids == ["b"]
    assert catalog.select(exclude=mask).ids == ["a", "c"]


@pytest.mark.parametrize("ids", [NAMES, NUMBERS])
def test_a_series_goes_by_id_or_by_the_vectors_index(ids):
    table = pd.DataFrame({"score": [1, 2, 3, 4], "cost": [1, 1, 1, 9], "desk": list("xyyz")}, ids)
    table = table.iloc[[2, 0, 3, 1]]
    columns = {"scores": table.score, "costs": table.cost, "groups": table[["desk"]]}
    rules = {"max_per_group": 1, "budget": 5, "diversity": 0}
    frame = pd.DataFrame(VECTORS, ids)
    assert osm.select(frame, **columns, **rules).ids == [2, 0]
    assert osm.select(frame, exclude=table.score < 4).ids == [3]
    assert osm.Catalog.from_arrays(frame, **columns).select(**rules).ids == [2, 0]
    assert stocked(ids, **columns).select(**rules).ids == [ids[2], ids[0]]
    catalog = stocked(ids)
    catalog.delete(ids[2])
    assert catalog.select(**columns, **rules).ids == [ids[1], ids[0]]
    assert catalog.select(candidates=table.cost > 1).ids == [ids[3]]


@pytest.mark.parametrize("index", [[3, 1, 0, 2], [7, 10, 2, 40], list("wxyz")])
@pytest.mark.parametrize("ids", [NAMES, NUMBERS, [2, 0, 1, 3]])
def test_columns_of_one_table_stay_together(index, ids):
    table = pd.DataFrame({"id": ids, "score": SCORES}, index)
    assert osm.select(VECTORS, scores=table.score).ids == [0, 1, 2, 3]
    assert osm.select(pd.DataFrame(VECTORS, index), scores=table.score).ids == [0, 1, 2, 3]
    assert stocked(table.id, scores=table.score).select().ids == ids
    assert stocked(ids, scores=table.score.reset_index(drop=True)).select().ids == ids


def test_a_series_of_ids_and_a_query_follow_the_frames_labels():
    frame = pd.DataFrame(VECTORS, NAMES, list("wxyz"))
    catalog = osm.Catalog.from_arrays(frame, ids=pd.Series(NUMBERS, NAMES)[::-1])
    assert list(catalog) == NUMBERS
    assert osm.select(frame, k=1, query=frame.loc["a"][::-1]).ids == [0]
    assert osm.select(frame, exclude=["a", 1]).ids == [2, 3]
    frame.index = [3, 2, 1, 0]
    assert osm.select(frame, candidates=frame.index[:1]).ids == [0]
    assert osm.select(frame, candidates=pd.Series({3: 0.5, 2: 0.7})).ids == [1, 0]


@pytest.mark.parametrize("ids", [NAMES, NUMBERS])
@pytest.mark.parametrize("scores", [[0.1, 0.9], [1, 9], [1.0, 9.0]])
def test_a_series_of_scores_is_as_the_dict(ids, scores):
    series = pd.Series(scores, ids[1:3])
    assert stocked(ids).select(candidates=series).ids == [ids[2], ids[1]]
    assert stocked(ids).select(exclude=series).ids == [ids[0], ids[3]]


def test_value_counts_are_scores():
    counts = pd.Series([3, 3, 0], name="id").value_counts()
    assert stocked(None).select(candidates=counts).ids == [3, 0]


@pytest.mark.parametrize("ids", [NAMES, NUMBERS, [0, 1, 2, 3]])
def test_a_column_of_ids_is_as_the_list(ids):
    table = pd.DataFrame({"id": ids})
    for column in (table.id[1:3], table.id[[2, 1]], pd.Series([ids[2], None, ids[1]])):
        assert stocked(ids).select(candidates=column).ids == ids[1:3]


@pytest.mark.parametrize("missing", [*MISSING, np.ma.masked], ids=repr)
def test_a_missing_label_is_no_label(missing):
    labels = [missing, missing, "x", "x"]
    upserted, loaded = osm.Catalog(), osm.Catalog()
    for id, label in enumerate(labels):
        upserted.upsert(id, VECTORS[id], groups={"desk": label}, topics=[label])
        loaded.load([osm.Item(id, VECTORS[id], groups={"desk": label}, arrival=id)])
    assert osm.select(VECTORS, groups=labels, max_per_group=1).ids == [0, 1, 2]
    for catalog in (upserted, loaded, stocked(None, groups={"desk": labels})):
        assert catalog.select(max_per_group=1).ids == [0, 1, 2]
        assert catalog.select(filter={"desk": [missing]}).ids == [0, 1]
        assert catalog.get(0).groups == {}
    assert upserted.get(0).topics == {}
    with pytest.raises(osm.InputError, match="an id is missing"):
        upserted.upsert(missing, VECTORS[0])


@pytest.mark.parametrize("dtype", ["category", "string", "Int64", "float64", "datetime64[ns]"])
def test_a_column_with_gaps_caps_only_its_labels(dtype):
    labels = pd.Series([None, None, 7, 7]).astype(dtype)
    assert osm.select(VECTORS, groups=labels, max_per_group=1).ids == [0, 1, 2]


def test_topics_labels_and_rules_as_series_and_frames():
    weights = pd.DataFrame({"jazz": [1, 0, 0.5, None], "rock": [0, 1, 0.5, 0]}, NAMES)
    expected = [{"jazz": 1}, {"rock": 1}, {"jazz": 0.5, "rock": 0.5}, {}]
    assert stored(stocked(topics=weights[::-1]), "topics") == expected
    lists = pd.Series([["jazz"], ["rock"], math.nan, None], NAMES)[::-1]
    catalog = stocked(topics=lists, groups={"desk": list("xxyy")})
    assert stored(catalog, "topics") == [*expected[:2], {}, {}]
    for wanted in (pd.Series({"jazz": 1, "rock": 3}), pd.Series(["rock"])):
        assert catalog.select(k=1, objective="coverage", topics=wanted).ids == ["b"]
    assert catalog.select(filter=pd.Series({"desk": "y"})).ids == ["c", "d"]
    assert catalog.select(max_per_group=pd.Series({"desk": 1})).ids == ["a", "c"]
    catalog.upsert("d", topics=weights.loc["c"], groups=pd.Series({"desk": "z", "lang": None}))
    assert catalog.get("d")[3:5] == (expected[2], {"desk": "z"})


@pytest.mark.parametrize("cell", [np.array, list])
def test_a_column_of_vectors_is_a_matrix(cell):
    column = pd.Series([cell(vector) for vector in VECTORS], NAMES)
    assert osm.select(column, query=VECTORS[2], k=1).ids == [2]
    assert osm.select(column[:0]).ids == []
    assert np.array_equal(stored(osm.Catalog.from_arrays(column), "vector"), VECTORS)
    assert osm.IPE(column).query(VECTORS[2]).argmax() == 2


class Sparse:
    """NumPy sees SciPy's matrices as it sees this: one object."""

    def toarray(self):
        return VECTORS


@pytest.mark.parametrize(
    ("vectors", "cause"),
    [
        (Sparse(), r"sparse matrix; pass .toarray\(\)"),
        (np.ma.array(VECTORS, mask=VECTORS == 0), "masked entries"),
        (list(np.ma.array(VECTORS, mask=VECTORS == 0)), "masked entries"),
        (pd.DataFrame({"title": ["Heat", None], "x": [1, 2]}), "numbers only.*Heat"),
        (pd.Series([[1, 0], None]), "missing value at position 1"),
        (pd.Series([[1, 0], [1, 0, 0]]), "2 at position 0, 3 at 1"),
        (pd.DataFrame({"x": pd.array([1, None]), "y": [1.0, 2.0]}), "missing value at position 1"),
    ],
)
def test_unreadable_vectors_get_the_real_cause(vectors, cause):
    for read in (osm.select, osm.Catalog.from_arrays, osm.IPE, lambda u: osm.Problem(u, np.diag)):
        with pytest.raises(osm.InputError, match=cause):
            read(vectors)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"exclude": [True, False]}, "mask exclude has 2 entries for 4 rows"),
        ({"exclude": {True}}, "set of booleans"),
        ({"exclude": pd.DataFrame({"id": [1]})}, "one column"),
        ({"exclude": np.where([0, 1, 1, 0])}, "one value, not ndarray"),
        ({"candidates": pd.Series([2, 3], pd.Index([0, 1], name="id"))}, "could both be ids"),
        ({"candidates": pd.Series([0.5, 0.7], [1, 1])}, "twice"),
        ({"filter": MASKS["series"]}, "pass a mask as candidates"),
        ({"filter": {"desk": MASKS["numpy"]}}, "pass a mask as candidates"),
        ({"scores": np.ma.array(SCORES, mask=[0, 1, 0, 0])}, "masked entries"),
        ({"scores": pd.Series(SCORES, [3, 1, 2, 0])}, "ids or shuffled row numbers"),
        ({"scores": pd.Series(SCORES, pd.Index([0, 1, 2, 9], name="id"))}, "lacks the id 3"),
        ({"topics": [True, False]}, "cannot be a mask"),
        ({"groups": [[["x"]]] * 4}, "a label or a list of labels"),
    ],
)
def test_what_has_no_one_meaning_is_refused(options, cause):
    with pytest.raises(osm.InputError, match=cause):
        stocked(None).select(**options)


def test_labels_that_are_not_the_frames_are_refused():
    frame = pd.DataFrame(VECTORS, NUMBERS)
    with pytest.raises(osm.InputError, match="each label of the rows' index"):
        osm.select(frame, scores=pd.Series(SCORES, [10, 20, 30, 50]))
    with pytest.raises(osm.InputError, match="integers are positions"):
        osm.select(frame, exclude=[20])


def test_a_mask_is_never_the_ids_0_and_1():
    mask, learner = MASKS["numpy"], osm.OnlineGreedy(stocked(None))
    for call in (
        lambda: learner.learn(learner.schedule(), liked=mask),
        lambda: osm.Problem(VECTORS, lambda picked: VECTORS).select(after=mask.tolist()),
    ):
        with pytest.raises(osm.InputError, match="mask"):
            call()


def test_none_is_the_default():
    vectors = np.eye(12)
    nothing = dict.fromkeys([*osm.Request.__struct_fields__, *osm.Extras.__struct_fields__])
    catalog = osm.Catalog.from_arrays(vectors, index=None)
    assert osm.select(vectors, **nothing).ids == list(range(10))
    assert catalog.select_many([nothing])[0].ids == list(range(10))
    problem = osm.Problem(vectors, lambda picked: vectors, index=None)
    assert len(problem.select(k=None, after=None, constraints=None).ids) == 12
    ipe, default = osm.IPE(vectors, eps=None, delta=None, method=None), osm.IPE(vectors)
    assert (type(ipe), ipe.eps, ipe.delta) == (type(default), default.eps, default.delta)


@pytest.mark.parametrize(
    "field",
    [
        {"score": math.nan},
        {"score": pd.NA},
        {"cost": -1},
        {"cost": math.inf},
        {"expires_at": math.nan},
        {"topics": {"jazz": 2}},
        {"groups": {"desk": [["x"]]}},
        {"numbers": {"price": math.inf}},
        {"published_at": "today"},
        {"version": 1.5},
        {"arrival": 0.5},
    ],
    ids=str,
)
def test_load_refuses_what_upsert_would_and_changes_nothing(field):
    catalog = stocked()
    with pytest.raises(osm.InputError, match="item 'b'"):
        catalog.load([osm.Item("new", VECTORS[0]), catalog.get("b")._replace(**field)])
    assert catalog.select().ids == NAMES
