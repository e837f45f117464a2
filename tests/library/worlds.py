"""Seeded catalogues and requests, with a plain dict that mirrors each catalogue."""

import copy
from functools import cache

import numpy as np

import online_submod as osm

TOPICS = [f"t{i}" for i in range(12)]
# Queries use the 8-bit codes and running moments from 4,096 items of this dimension. The margin
# keeps a catalogue above that under churn.
LARGE = {"size": 4800, "dimension": 256}


class World:
    """Clustered items, many of them exact or near copies."""

    def __init__(self, seed, size, dimension, index="certified"):
        self.random = np.random.default_rng(seed)
        self.centres = self.random.standard_normal((size // 8 + 1, dimension))
        self.catalog, self.items, self.size = osm.Catalog(index), {}, size
        for id in range(size):
            self.upsert(id)

    def upsert(self, id):
        random = self.random
        noise = random.choice([0, 0.01, 0.3, 1]) * random.standard_normal(self.centres.shape[1])
        fields = {
            "vector": self.centres[random.integers(len(self.centres))] + noise,
            "score": random.normal() / 10,
            "topics": {TOPICS[t]: random.random() for t in random.integers(12, size=2)},
            "groups": {"author": f"a{random.integers(6)}", "lang": "ef"[random.integers(2)]},
            "cost": 0.0 if random.random() < 0.002 else random.uniform(0.2, 4),
        }
        chance = 0.4 if id in self.items else 0.93
        fields = {name: value for name, value in fields.items() if random.random() < chance}
        self.catalog.upsert(id, **fields)
        self.items.setdefault(id, {}).update(fields)

    def churn(self, changes):
        for id in self.random.integers(self.size * 5 // 4, size=changes).tolist():
            if self.random.random() < 0.3:
                assert self.catalog.delete(id) == (self.items.pop(id, None) is not None)
            else:
                self.upsert(id)

    def some_ids(self, share):
        return [id for id in range(self.size + 5) if self.random.random() < share]

    def terms(self, objective):
        random = self.random
        terms = {"objective": objective, "diversity": random.choice([0, 0.3, 0.5, 0.9, 1])}
        if random.random() < 0.8:
            terms["query"] = random.standard_normal(self.centres.shape[1])
        if random.random() < 0.5:
            terms["topics"] = {topic: random.random() * 3 for topic in TOPICS[:7]}
        return terms

    def limits(self):
        random = self.random
        options = {
            "max_per_group": {
                "author": int(random.integers(3)),
                "lang": int(random.integers(2, 6)),
            },
            "budget": random.uniform(0, 12),
            "filter": {"lang": ["e"], "author": ["a0", "a1", "a2", "nobody"]},
            "exclude": set(self.some_ids(0.3)),
            "candidates": self.some_ids(0.5),
        }
        options["candidates"] = (
            {id: random.normal() for id in options["candidates"]}
            if random.random() < 0.5
            else set(options["candidates"])
        )
        chosen = {name: value for name, value in options.items() if random.random() < 0.3}
        return {"k": int(random.integers(1, 12)), **chosen}


@cache
def _large_original():
    return World(0, **LARGE)


def large_world(seed):
    """A copy of one `LARGE` world, whose later writes and requests follow `seed`."""
    world = copy.copy(_large_original())
    world.random, world.catalog = np.random.default_rng([seed, 1]), copy.deepcopy(world.catalog)
    world.items = {id: dict(fields) for id, fields in world.items.items()}
    assert world.catalog.shares_scans
    return world


def small_world(seed):
    return World(seed, size=60, dimension=6)
