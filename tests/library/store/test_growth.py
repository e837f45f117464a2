"""A catalogue that outgrows its table keeps every vector, whether the table moves or is copied."""

import copy
import sys

import numpy as np
import pytest

import online_submod as osm

VECTORS = np.random.default_rng(0).standard_normal((4000, 1024), np.float32)


def add(catalog, stop):
    for number in range(len(catalog), stop):
        catalog.upsert(number, VECTORS[number])


def assert_holds(catalog, count):
    assert np.array_equal([catalog.get(number).vector for number in range(count)], VECTORS[:count])
    assert not catalog.table.vectors[count:].any()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can move pages")
def test_a_large_table_grows_on_the_same_pages():
    catalog = osm.Catalog.from_arrays(VECTORS[:1200])
    catalog.select(query=VECTORS[0])
    pages = catalog.table.vectors.base.base.obj
    add(catalog, 4000)
    assert catalog.table.vectors.base.base.obj is pages
    assert_holds(catalog, 4000)


def test_a_view_of_the_table_stays_valid_while_it_grows():
    catalog = osm.Catalog()
    add(catalog, 1500)
    view = catalog.table.vectors[:1500]
    add(catalog, 4000)
    assert np.array_equal(view, VECTORS[:1500])
    assert_holds(catalog, 4000)


def test_a_copy_grows_apart_from_its_original():
    original = osm.Catalog.from_arrays(VECTORS[:1200])
    twin = copy.deepcopy(original)
    add(twin, 2500)
    assert_holds(twin, 2500)
    assert_holds(original, 1200)
