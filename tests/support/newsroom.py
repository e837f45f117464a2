"""Seeded writes and requests that use every field, as JSON has them, and a model of the items."""

import numpy as np

START = 1_700_000_000
TAGS = [f"t{number}" for number in range(7)]


class Newsroom:
    """Stories with copies and rewrites. `items` holds the result of all writes so far."""

    def __init__(self, seed, size, dimension):
        self.random, self.size, self.now = np.random.default_rng(seed), size, START
        self.stories = self.random.standard_normal((size // 6 + 2, dimension))
        self.items, self.versions = {}, {}

    def first_writes(self):
        return [
            self.applied("upsert", f"i{number}", self.fields(0.92)) for number in range(self.size)
        ]

    def later_writes(self, count):
        """Random writes, each as (kind of event, fields, whether it takes effect)."""
        self.now += int(self.random.integers(3000))
        writes = []
        for kind in self.random.choice(["upsert", "upsert", "update", "delete"], count).tolist():
            id = self.any_id()
            fields = self.fields(0.4 if id in self.items else 0.92)
            if kind == "delete":
                fields = self.some(0.5, version=self.whole(0, 5))
            writes.append(self.applied(kind, id, fields))
        return writes

    def applied(self, kind, id, fields):
        version, is_live = fields.get("version"), id in self.items
        is_late = version is not None and version < self.versions.get(id, version)
        if is_late or (kind == "update" and not is_live):
            return kind, {"id": id, **fields}, False
        if version is not None:
            self.versions[id] = version
        if kind == "delete":
            self.items.pop(id, None)
        else:
            self.items.setdefault(id, self.new_item()).update(fields)
        return kind, {"id": id, **fields}, is_live or kind != "delete"

    def new_item(self):
        return {}

    def fields(self, chance):
        random = self.random
        groups = {"source": f"s{self.whole(0, 3)}", "tags": self.tags(self.whole(1, 3))}
        return self.some(
            chance,
            vector=self.vector(self.one_of(0, 0.01, 0.2, 0.4, 1)),
            score=self.one_of(0, 1, 1, 1, -0.3) * random.lognormal() / 10,
            topics={tag: random.random() for tag in self.tags(2)},
            groups=self.some(0.9, **groups),
            numbers=self.some(0.9, price=self.whole(0, 9), stars=random.random()),
            cost=random.uniform(0.2, 4),
            published_at=self.now - self.whole(-3, 100) * 1000,
            version=self.whole(0, 5),
        )

    def terms(self):
        """The fields that a session's first page fixes."""
        random = self.random
        weights = self.some(
            0.6, query=self.one_of(0, 1, 3), score=random.random(), freshness=random.random()
        )
        return {
            "objective": "coverage" if self.size < 200 and random.random() < 0.15 else "logdet",
            "diversity": self.one_of(0, 0.3, 0.5, 0.5, 0.8, 1),
            **self.some(0.7, query=self.vector(0.5)),
            **self.some(0.6, weights=weights, half_life_s=random.uniform(2e4, 2e5)),
            **self.some(0.25, like=self.ids(self.whole(1, 3))),
        }

    def rules(self):
        random = self.random
        tests = self.some(
            0.4,
            source=self.one_of(["s0", "s1", "s9"], {"not": "s2"}),
            tags=self.one_of(self.tags(4), {"not": self.tags(2)}),
            price=self.one_of({"gt": 2}, {"gte": 2, "lt": 8}, {"lte": 6}),
            stars={"lt": 0.9},
        )
        candidates = self.ids(self.size)
        positions = random.permutation(8)[: self.whole(1, 3)] + 1
        return {
            "k": self.whole(1, 10),
            **self.some(
                0.2,
                candidates=self.one_of(candidates, {id: random.normal() for id in candidates}),
                exclude=self.ids(self.size // 4),
                budget=random.uniform(0, 14),
                max_age_s=self.whole(10, 100) * 1000,
                min_cosine=self.one_of(-0.3, 0, 0.05, 0.4),
            ),
            **self.some(
                0.35,
                filter=tests,
                max_per_group=self.some(0.6, source=self.whole(0, 4), tags=self.whole(1, 4)),
                max_similarity=self.one_of(0.1, 0.6, 0.9, 0.995, 1),
                spacing=self.some(0.7, source=self.whole(2, 5), tags=self.whole(2, 3)),
                pin={self.any_id(): position for position in positions.tolist()},
            ),
        }

    def vector(self, noise):
        story = self.stories[self.random.integers(len(self.stories))]
        return (story + noise * self.random.standard_normal(len(story))).astype("f4").tolist()

    def any_id(self):
        return f"i{self.random.integers(self.size * 5 // 4)}"

    def ids(self, most):
        return sorted({f"i{n}" for n in self.random.integers(self.size * 5 // 4, size=most)})

    def tags(self, count):
        return [TAGS[n] for n in self.random.permutation(len(TAGS))[:count]]

    def whole(self, low, high):
        return int(self.random.integers(low, high + 1))

    def one_of(self, *choices):
        return choices[self.random.integers(len(choices))]

    def some(self, chance, **fields):
        """Keep each of the fields with this chance."""
        return {name: value for name, value in fields.items() if self.random.random() < chance}
