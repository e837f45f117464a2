"""Numbers, times, several labels and versions, as Python gives them."""

import time
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import online_submod as osm

NOON = datetime(2030, 1, 2, 12, tzinfo=UTC)


@pytest.mark.parametrize("zone", [None, "UTC", "Asia/Tokyo"])
def test_pandas_columns_with_gaps(zone):
    times = pd.to_datetime(["2030-01-02 11:00", "2030-01-01 11:00", None, "2030-01-02 10:00"])
    frame = pd.DataFrame(
        {
            "price": pd.array([5, None, 20, 30], "Int64"),
            "at": times.tz_localize("UTC").tz_convert(zone) if zone else times,
            "tags": [["x", "y"], np.array(["y"]), None, "z"],
        },
        index=list("abcd"),
    )
    vectors, mixed = pd.DataFrame(np.eye(4), frame.index), frame.iloc[::-1]
    columns = {"numbers": mixed[["price"]], "published_at": mixed["at"], "groups": mixed[["tags"]]}
    catalog = osm.Catalog.from_arrays(vectors, ids=frame.index, **columns)
    assert catalog.get("a").published_at == NOON.timestamp() - 3600
    assert (catalog.get("b").numbers, catalog.get("b").groups) == ({}, {"tags": ["y"]})
    for request, rows in [
        ({"filter": {"price": {"lte": 20}}}, [0, 2]),
        ({"filter": {"tags": "y"}}, [0, 1]),
        ({"max_per_group": {"tags": 1}}, [0, 2, 3]),
        ({"spacing": 2}, [0, 2, 1, 3]),
        ({"max_age_s": 7200}, [0, 3]),
        ({"weights": {"freshness": 1}}, [0, 3, 1, 2]),
    ]:
        assert catalog.select(now=NOON, **request).indices.tolist() == rows
        assert osm.select(vectors, now=NOON, **columns, **request).indices.tolist() == rows


@pytest.mark.parametrize("unit", ["D", "s", "ns"])
def test_numpy_times_of_any_unit(unit):
    times = np.array(["2030-01-02", "NaT", "2029-01-02"], f"datetime64[{unit}]")
    assert osm.select(np.eye(3), published_at=times, now=NOON, max_age_s=86_400).ids == [0]


def test_now_is_the_machines_time_and_an_item_without_one_is_oldest():
    catalog = osm.Catalog()
    catalog.upsert("timeless", [1, 0])
    [warning] = catalog.select(weights={"freshness": 1}).warnings
    assert warning.code == "ignored_field" and "published_at" in warning.message
    catalog.upsert("old", [0, 1], published_at=time.time() - 7200)
    catalog.upsert("new", [1, 1], published_at=datetime.now(UTC))
    assert catalog.select(max_age_s=3600).ids == ["new"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_similarity": 2}, "max_similarity is 2"),
        ({"min_cosine": np.nan}, "min_cosine is nan"),
        ({"max_age_s": "1h"}, "max_age_s must be a number"),
        ({"half_life_s": 0}, "half_life_s is 0"),
        ({"weights": 1}, "weights"),
        ({"like": [[0]]}, "each id in like"),
        ({"text": 3}, "text must be text"),
        ({"filter": {"price": {"over": 1}}}, "use not, gt, gte, lt or lte"),
        ({"spacing": {"by": 1.5}}, "spacing must be an integer"),
        ({"pin": [0]}, "pin"),
        ({"pin": {0: 0}}, "count from 1"),
        ({"now": "noon"}, "now must be a number"),
        ({"numbers": [1, 2]}, "numbers must map each key to a column"),
        ({"numbers": {"price": [1]}}, "price.* has 1 entries for 2 rows"),
        ({"published_at": ["today", None]}, "published_at must be a number"),
    ],
)
def test_a_bad_value_is_refused_with_its_cause(options, cause):
    with pytest.raises(osm.InputError, match=cause):
        osm.select(np.eye(2), **options)
