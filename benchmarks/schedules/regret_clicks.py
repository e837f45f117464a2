"""The click learner against a random list and against top-k by click-through rate.

Visitors belong to audiences, read down the list, and click the first item that attracts them.
Lists have five items and are refreshed every 20 visits.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks.support.timing import print_table, save_plot
from online_submod import Catalog
from online_submod.online import ClickLearner, Rules

SLOTS, REFRESH, VISITS, AUDIENCES = 5, 20, 20_000, 8
SEEDS = range(100, 103)


class World(NamedTuple):
    """`labelled` items carry their audience as a topic. Tastes are redrawn every `period`."""

    items: int = 200
    labelled: bool = True
    period: int = VISITS


WORLDS = {
    "Items with topics": World(),
    "No topics": World(labelled=False),
    "Tastes change": World(period=5000),
}


class Learnt:
    def __init__(self, world: World, random: np.random.Generator) -> None:
        catalog = Catalog()
        for item in range(world.items):
            catalog.upsert(item, topics=[str(item % AUDIENCES)] if world.labelled else None)
        self.learner = ClickLearner(catalog, Rules(SLOTS))

    def draw(self) -> list[int]:
        self.shown = self.learner.schedule()
        return self.shown.ids

    def learn(self, clicked: list[int]) -> None:
        self.learner.learn(self.shown, clicked)


class TopByRate:
    """Top-k by decayed clicks over views, with one imagined click in `1 / prior` views."""

    def __init__(
        self, world: World, random: np.random.Generator, prior: float, half_life: float
    ) -> None:
        self.clicks, self.views = np.zeros((2, world.items))
        self.prior, self.kept = prior, 0.5 ** (REFRESH / half_life)

    def draw(self) -> list[int]:
        self.clicks *= self.kept
        self.views *= self.kept
        rates = (self.clicks + 1) / (self.views + 1 / self.prior)
        self.shown = np.argsort(-rates, kind="stable")[:SLOTS]
        return self.shown.tolist()

    def learn(self, clicked: list[int]) -> None:
        self.views[self.shown] += 1
        self.clicks[clicked] += 1


class AtRandom:
    def __init__(self, world: World, random: np.random.Generator) -> None:
        self.draw = lambda: random.choice(world.items, SLOTS, replace=False).tolist()

    def learn(self, clicked: list[int]) -> None:
        """Learns nothing."""


def click_chances(world: World, new_policy: Callable, seed: int) -> np.ndarray:
    """The exact chance that each published list had of a click."""
    tastes, random = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    policy, chances = new_policy(world, random), []
    fits = np.arange(world.items) % AUDIENCES == np.arange(AUDIENCES)[:, None]
    for visit in range(0, VISITS, REFRESH):
        if visit % world.period == 0:
            sizes = tastes.dirichlet(np.full(AUDIENCES, 1.5))
            attraction = tastes.beta(1.2, 3, world.items) * np.where(fits, 1, 0.01)
        shown = np.array(policy.draw())
        chances.append(sizes @ (1 - np.prod(1 - attraction[:, shown], axis=1)))
        for audience in random.choice(AUDIENCES, REFRESH, p=sizes):
            attracted = random.random(SLOTS) < attraction[audience, shown]
            policy.learn(shown[attracted][:1].tolist())
    return np.array(chances)


def mean_chances(world: World, new_policy: Callable) -> np.ndarray:
    return np.mean([click_chances(world, new_policy, seed) for seed in SEEDS], axis=0)


def main() -> None:
    rivals = [
        partial(TopByRate, prior=prior, half_life=half_life)
        for prior in (0.03, 0.06, 0.12, 0.25, 0.5)
        for half_life in (1000, 4000, np.inf)
    ]
    figure, table = Figure(figsize=(10, 3), layout="constrained"), []
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (name, world) in zip(panels, WORLDS.items(), strict=True):
        curves = {
            "Random": mean_chances(world, AtRandom),
            "Top-k by click rate": max((mean_chances(world, r) for r in rivals), key=np.mean),
            "Click learner": mean_chances(world, Learnt),
        }
        table.append([name, *(f"{curve.mean():.3f}" for curve in curves.values())])
        for label, curve in curves.items():
            smooth = curve.reshape(-1, 20).mean(axis=1)
            axes.plot(np.linspace(VISITS / len(smooth), VISITS, len(smooth)), smooth, label=label)
        axes.set(title=name, xlabel="visits", xticks=range(0, VISITS + 1, 5000))
    panels[0].set(ylabel="chance of a click", ylim=(0, None))
    panels[0].legend(frameon=False, loc="center right", fontsize=8)
    save_plot(figure, "clicks")
    print_table(["World", *curves], table)


if __name__ == "__main__":
    main()
