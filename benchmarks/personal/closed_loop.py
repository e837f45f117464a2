"""A personal feed against epsilon-greedy trending, where people click only what they are shown.

Each user has one of four tastes, and looks less closely the further down an item is. Halfway
through, five items arrive: one is far better than any other of its taste, and four are poor.
A visit's feedback comes after eight other visits have got their lists.
"""

from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.support.timing import print_table
from online_submod import Catalog, PersonalFeed

TASTES, ITEMS, ACTIVE_USERS, DELAY = 4, 300, 100, 8
BETTER, POOR = ITEMS + 2, [ITEMS, ITEMS + 1, ITEMS + 3, ITEMS + 4]
SEEDS = range(100, 102)
REPORTS: dict[str, Callable[[list[int], list[int]], dict[str, Any] | None]] = {
    "clicked, seen": lambda shown, clicked: {"clicked": clicked, "seen": shown},
    "clicked": lambda shown, clicked: {"clicked": clicked},
    "liked": lambda shown, clicked: {"liked": clicked} if clicked else None,
}


class World(NamedTuple):
    report: str
    k: int
    visits_per_user: float
    vectors: bool
    visits: int = 3000


# Any two of the choices occur together in some world.
WORLDS = [
    World("clicked, seen", 5, 1.5, False),
    World("clicked, seen", 10, 8, True),
    World("clicked, seen", 20, 8, False),
    World("clicked", 5, 8, True),
    World("clicked", 10, 1.5, False),
    World("clicked", 20, 1.5, True),
    World("liked", 5, 8, False),
    World("liked", 10, 1.5, True),
    World("liked", 20, 8, True),
]


class Result(NamedTuple):
    """`better` and `poor` are shares of the last quarter's lists that could have held the item."""

    clicks: float
    better: float
    poor: float


class Personal:
    def __init__(self, random: np.random.Generator) -> None:
        self.feed = PersonalFeed(Catalog())

    def add(self, item: int, vector: np.ndarray | None) -> None:
        self.feed.catalog.upsert(item, vector)

    def select(self, user: int, k: int, met: set[int]) -> list[int]:
        return self.feed.select(user, k).ids

    def learn(self, user: int, report: dict[str, Any]) -> None:
        self.feed.learn(user, **report, now=0)


class EpsilonGreedy:
    """The most clicked lately, less what the user has met. Each place may go to a random item."""

    def __init__(self, random: np.random.Generator, epsilon: float, half_life: float) -> None:
        self.random, self.epsilon, self.kept = random, epsilon, 0.5 ** (1 / half_life)
        self.counts = np.zeros(0)

    def add(self, item: int, vector: np.ndarray | None) -> None:
        self.counts = np.append(self.counts, 0.0)

    def select(self, user: int, k: int, met: set[int]) -> list[int]:
        unmet = np.delete(np.arange(len(self.counts)), list(met))
        ranked = unmet[np.argsort(-self.counts[unmet], kind="stable")].tolist()
        coins = self.random.random(min(k, len(ranked))) < self.epsilon
        return [ranked.pop(self.random.integers(len(ranked)) if coin else 0) for coin in coins]

    def learn(self, user: int, report: dict[str, Any]) -> None:
        self.counts *= self.kept
        self.counts[report.get("clicked", report.get("liked"))] += 1


RIVALS = [
    partial(EpsilonGreedy, epsilon=epsilon, half_life=half_life)
    for epsilon in (0.05, 0.1, 0.2, 0.4)
    for half_life in (30, 100, 300, 3000)
]


def catalogue(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each taste's chance of clicking each item, and vectors that hint at an item's taste."""
    taste_of = np.arange(ITEMS + 5) % TASTES
    appeal = random.beta(1.2, 10, len(taste_of))
    appeal[BETTER], appeal[POOR] = 0.8, 0.02
    chances = appeal * np.where(taste_of == np.arange(TASTES)[:, None], 1, 0.05)
    return chances, 4 * np.eye(32)[taste_of] + random.normal(size=(len(taste_of), 32))


def simulate(world: World, new_policy: Callable, seed: int) -> Result:
    """Every policy meets the same users in the same order. `clicks` is the expectation a visit."""
    people, luck, own = (np.random.default_rng([seed, part]) for part in range(3))
    chances, vectors = catalogue(people)
    policy, attention = new_policy(own), 1 / (1 + np.arange(world.k) / 10)
    met, waiting, users, clicks = defaultdict(set), deque(), 0, 0.0
    held: dict[int, list[bool]] = {item: [] for item in (BETTER, *POOR)}
    arrivals = {0: range(ITEMS), world.visits // 2: range(ITEMS, len(vectors))}
    for visit in range(world.visits):
        for item in arrivals.get(visit, ()):
            policy.add(item, vectors[item] if world.vectors else None)
        user = users - 1 - int(people.integers(ACTIVE_USERS))
        is_new = people.random() < 1 / world.visits_per_user
        if is_new or user < 0 or any(user == other for other, _ in waiting):
            user, users = users, users + 1
        shown = policy.select(user, world.k, met[user])
        likely = chances[user % TASTES, shown] * attention[: len(shown)]
        clicked = np.array(shown, int)[luck.random(world.k)[: len(shown)] < likely].tolist()
        clicks += likely.sum()
        for item, lists in held.items():
            is_for_user = item % TASTES == user % TASTES and item not in met[user]
            if is_for_user and visit >= 0.75 * world.visits:
                lists.append(item in shown)
        report = REPORTS[world.report](shown, clicked)
        met[user].update(shown if report and "seen" in report else clicked)
        waiting.append((user, report))
        if len(waiting) > DELAY and (due := waiting.popleft())[1] is not None:
            policy.learn(*due)
    poor = np.mean([was for item in POOR for was in held[item]])
    return Result(clicks / world.visits, float(np.mean(held[BETTER])), float(poor))


def mean_result(world: World, new_policy: Callable, seeds: range = SEEDS) -> Result:
    return Result(*np.mean([simulate(world, new_policy, seed) for seed in seeds], axis=0).tolist())


def best_rival(world: World, seeds: range = SEEDS) -> Result:
    return max(mean_result(world, rival, seeds) for rival in RIVALS)


def main() -> None:
    table = []
    for world in WORLDS:
        rival, own = best_rival(world), mean_result(world, Personal)
        figures = rival.clicks, own.clicks, own.clicks / rival.clicks, own.better, own.poor
        setting = world.report, world.k, world.visits_per_user, "yes" if world.vectors else "no"
        table.append([*map(str, setting), *(f"{figure:.2f}" for figure in figures)])
    settings = ["Reports", "k", "Visits a user", "Vectors"]
    print_table([*settings, "Trending", "Personal", "Ratio", "Better item", "Poor items"], table)


if __name__ == "__main__":
    main()
