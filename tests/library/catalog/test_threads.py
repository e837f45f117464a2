"""A catalogue and its errors, across threads and processes."""

import copy
import multiprocessing
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from threading import Event

import numpy as np
import pytest

import online_submod as osm

VECTORS = np.random.default_rng(0).standard_normal((6000, 256)).astype(np.float32)


@pytest.fixture
def pool():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(6) as pool:
        yield pool
    sys.setswitchinterval(interval)


def assert_whole(catalog):
    for id in catalog:
        item = catalog.get(id)
        assert np.array_equal(item.vector, VECTORS[id])
        assert item.groups == {"parity": id % 2}


@pytest.mark.slow
def test_upserts_from_four_threads_beside_selects_and_copies(pool):
    catalog = osm.Catalog()

    def write(first):
        for id in range(first, len(VECTORS), 4):
            catalog.upsert(id, VECTORS[id], groups={"parity": id % 2})
            if id % 10 == 9:
                catalog.delete(id)

    def read():
        while not all(writer.done() for writer in writers):
            picked = catalog.select(k=3, query=VECTORS[0], explain=True)
            rows = VECTORS[picked.ids]
            cosines = rows @ VECTORS[0] / np.linalg.norm(rows, axis=1) / np.linalg.norm(VECTORS[0])
            assert picked.explanation.relevance == pytest.approx(cosines, abs=1e-5)

    writers = [pool.submit(write, first) for first in range(4)]
    reader = pool.submit(read)
    twins = [pickle.loads(pickle.dumps(catalog)), copy.deepcopy(catalog)]
    for task in [*writers, reader]:
        task.result()
    assert sorted(catalog) == [id for id in range(len(VECTORS)) if id % 10 != 9]
    for each in [catalog, *twins]:
        assert_whole(each)
    alone = osm.Catalog.from_arrays(VECTORS[list(catalog)], ids=list(catalog))
    assert catalog.select(query=VECTORS[1]).ids == alone.select(query=VECTORS[1]).ids


@pytest.mark.parametrize(
    "change",
    [
        lambda catalog: catalog.delete(1),
        lambda catalog: catalog.upsert(1, [1, 0, 0]),
        lambda catalog: catalog.load([osm.Item(1, np.array([1, 0, 0]))]),
    ],
)
def test_a_change_waits_for_the_select_in_hand(pool, change):
    catalog, changed, tasks = osm.Catalog.from_arrays(np.eye(3)), Event(), []

    class Interrupting:
        def choose(self, gains):
            if not tasks:
                tasks.append(pool.submit(lambda: (change(catalog), changed.set())))
                changed.wait(0.1)
            return 0

    picked = catalog.select(chooser=Interrupting())
    tasks[0].result()
    assert picked.ids == [0, 1, 2]
    assert picked.gains == pytest.approx([np.log(2)] * 3)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))])
def test_a_copy_goes_its_own_way(duplicate):
    catalog = osm.Catalog.from_arrays(VECTORS)
    expected = catalog.select(query=VECTORS[0]).ids
    twin = duplicate(catalog)
    catalog.delete(0)
    assert twin.select(query=VECTORS[0]).ids == expected
    twin.upsert("new", VECTORS[0])
    assert "new" not in catalog


@pytest.mark.slow
def test_the_parent_raises_a_workers_error():
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn) as workers, pytest.raises(osm.InputError) as caught:
        workers.submit(osm.Catalog, "misspelt").result()
    assert caught.value.code == "unsupported"
    assert str(caught.value).startswith("index is 'misspelt'")
