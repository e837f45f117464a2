"""Each objective on one small instance, written from its definition and sharing no code with it."""

from functools import cache

import numpy as np

import online_submod as osm
from online_submod.objectives import general
from online_submod.selection.problem import Problem

COUNT, DIMENSION, DIVERSITY = 22, 5, 0.7


class Instance:
    """Subclasses define `f`, or `gain` alone if there is no set function."""

    def __init__(self, objective, seed):
        rng = np.random.default_rng(seed)
        self.objective = objective
        self.vectors = rng.normal(size=(COUNT, DIMENSION)).astype(np.float32).astype(float)
        self.vectors[-3:] = self.vectors[:3]
        self.units = self.vectors / np.linalg.norm(self.vectors, axis=1, keepdims=True)
        self.chances = rng.random((COUNT, DIMENSION)) * (rng.random((COUNT, DIMENSION)) < 0.5)
        self.scores, self.query = rng.random(COUNT), rng.normal(size=DIMENSION)
        self.relevance = self.scores + self.units @ self.query / np.linalg.norm(self.query)
        z = (self.relevance - self.relevance.mean()) / self.relevance.std()
        self.weights = np.exp(2 * (1 - DIVERSITY) * z)
        self.value = cache(lambda picks: self.f(sorted(picks)) if picks else 0.0)

    def gain(self, picks, row):
        return self.value(frozenset([*picks, row])) - self.value(frozenset(picks))

    def solver(self, index):
        """A function of k and the constraints. Raises InputError if `index` cannot serve."""
        name = next(name for name, each in osm.OBJECTIVES.items() if each is self.objective)
        osm.check_combination(index, name)
        topics = [{str(t): p for t, p in enumerate(row) if p} for row in self.chances]
        catalog = osm.Catalog.from_arrays(
            self.vectors, scores=self.scores, topics=topics, index=index
        )
        terms = {"query": self.query, "diversity": DIVERSITY, "objective": name}
        return lambda k, **options: catalog.select(k, **terms, **options)

    def pages(self, index, sizes):
        select, session = self.solver(index), osm.Session()
        return [select(k, session=session) for k in sizes]


class LogDet(Instance):
    def f(self, picks):
        return np.linalg.slogdet(self._moment(picks))[1]

    def h(self, picks):
        return np.linalg.inv(self._moment(picks))

    def most_lost(self, error):
        """What a gain can move by when the form of a unit vector moves by `error`."""
        return np.log1p(self.weights.max() * error)

    def _moment(self, picks):
        return np.eye(DIMENSION) + self.units[picks].T * self.weights[picks] @ self.units[picks]


class Coverage(Instance):
    def f(self, picks):
        return (1 - np.prod(1 - self.chances[picks], axis=0)).sum()


class FacilityLocation(Instance):
    def f(self, picks):
        return self.weights @ np.maximum(self.units @ self.units[picks].T, 0).max(axis=1)


class FeatureBased(Instance):
    def f(self, picks):
        features = np.maximum(np.hstack([self.vectors, -self.vectors]), 0)
        return np.sqrt(self.weights[picks] @ features[picks]).sum()


class MaximalMarginalRelevance(Instance):
    def gain(self, picks, row):
        penalty = (self.units[picks] @ self.units[row]).max(initial=0)
        return (1 - DIVERSITY) * self.relevance[row] - DIVERSITY * penalty


class GeneralObjective(Coverage):
    """Coverage in a rotated basis, so that h(S) is dense."""

    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(DIMENSION, DIMENSION)))[0]

    def h(self, picks):
        return self.rotation.T * np.prod(1 - self.chances[picks], axis=0) @ self.rotation

    def most_lost(self, error):
        return self.chances.sum(axis=1).max() * error

    def solver(self, index, **settings):
        lazy = self.objective is general.DiminishingObjective
        vectors = np.sqrt(self.chances) @ self.rotation
        return Problem(vectors, self.h, index, submodular=lazy, **settings).select

    def pages(self, index, sizes):
        select, pages = self.solver(index), []
        for k in sizes:
            pages.append(select(k, after=[row for page in pages for row in page.ids]))
        return pages


class DiminishingObjective(GeneralObjective):
    pass
