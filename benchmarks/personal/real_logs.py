"""The personal feed at its default settings, against rivals that are tuned for each log afterwards.

It is measured as `online-submod evaluate` measures it. Without a LOG it runs on MovieLens, and
also shows what diversity costs. A LOG has the columns `time`, `user` and `item`.
"""

import argparse
import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.personal import rivals
from benchmarks.personal.rivals import K
from benchmarks.support.timing import print_table
from online_submod.inputs import embed
from online_submod_daemon.demo import movielens
from online_submod_daemon.evaluation.estimates import mean, ratio
from online_submod_daemon.evaluation.replay import is_hit, replay, unscored
from online_submod_daemon.evaluation.trending import trending_hits
from online_submod_daemon.files.interactions.reading import Interaction, LogColumns, read_log
from online_submod_daemon.files.interactions.visits import Visit, first_interactions, visits_of
from online_submod_daemon.files.source import Reading

RESULTS = Path(__file__).parents[2] / "build" / "personal"
HALF_LIVES = 2 ** np.arange(2, 15)
NEIGHBOURS = [(100, 1000), (100, 30), (300, 200)]  # How many, and the half-life of a vote.
# Factors, regularisation and alpha. The last two rise together, as both scale the same loss.
ALS = [(factors, *pair) for factors in (16, 32, 64) for pair in ((15, 2), (50, 10))]


class Trial:
    """One log. Every method's outcomes are saved, so that with `reuse` a run can be taken up."""

    def __init__(self, interactions: list[Interaction], period_s: float, reuse: bool) -> None:
        self.visits = visits_of(first_interactions(interactions), period_s)
        self.scored: list[Visit] = self.visits[unscored(self.visits) :]
        self.users = [visit.user for visit in self.scored]
        self._folder = RESULTS / hashlib.sha256(repr(self.visits).encode()).hexdigest()[:12]
        self._reuse = reuse

    def engine(self, vectors: dict[str, np.ndarray], **fields: float) -> np.ndarray:
        """Three rows: the personal feed's hits, the schedule's, and the mean cosine in a list."""

        def run() -> list:
            listed = {id: vector.tolist() for id, vector in vectors.items()}
            shown = filter(None, replay(self.visits, K, listed, **fields))
            return [
                (is_hit(own, visit), is_hit(shared, visit), similarity(own, vectors))
                for (own, shared), visit in zip(shown, self.scored, strict=True)
            ]

        return self._outcomes(f"engine {len(vectors)} {[*fields.values()]}", run)

    def rivals(self) -> dict[str, dict[str, np.ndarray]]:
        """By family and setting. A user whom a rival does not know gets the best trending list."""
        trending, neighbours, als = {}, {}, {}
        for damping in (0, 0.5, 1):
            run = partial(trending_hits, self.visits, K, HALF_LIVES, damping)
            found = self._outcomes(f"trending {damping}", run)
            for half_life, hits in zip(HALF_LIVES, found, strict=True):
                trending[f"half-life {half_life}, damping {damping}"] = hits
        fallback = max(trending.values(), key=np.mean)
        for setting in NEIGHBOURS:
            run = partial(rivals.neighbours, self.visits, *setting)
            found = self._outcomes(f"neighbours {setting}", run)
            for form, hits in zip(rivals.FORMS, found, strict=True):
                neighbours[f"{form} {setting}"] = np.where(hits < 0, fallback, hits)
        for setting in ALS:
            found = self._outcomes(f"ALS {setting}", partial(rivals.als, self.visits, *setting))
            for count, hits in zip(rivals.FOLDED, found, strict=True):
                als[f"{setting}, latest {count}"] = np.where(hits < 0, fallback, hits)
        return {"Trending": trending, "Neighbours": neighbours, "ALS": als}

    def _outcomes(self, name: str, run: Callable) -> np.ndarray:
        path = self._folder / f"{name}.npy"
        if not (self._reuse and path.exists()):
            path.parent.mkdir(parents=True, exist_ok=True)
            np.save(path, np.array(list(run()), float)[-len(self.scored) :].T)
        return np.load(path)


def similarity(shown: list[dict], vectors: dict[str, np.ndarray]) -> float:
    if not vectors:
        return np.nan
    units = np.array([vectors[item["id"]] for item in shown])
    return (units @ units.T)[np.triu_indices(len(units), 1)].mean()


def film_likes() -> list[Interaction]:
    liked = movielens.ratings().query(f"rating >= {movielens.LIKED}")
    rows = enumerate(zip(liked.timestamp, liked.userId, liked.movieId, strict=True))
    return [
        Interaction(float(time), line, str(user), str(film)) for line, (time, user, film) in rows
    ]


def film_vectors() -> dict[str, np.ndarray]:
    """From titles and genres alone: the demo's own vectors are made from ratings yet to come."""
    films = movielens.films(movielens.ratings())
    vectors = embed([f"{film.title}. {', '.join(film.genres)}" for film in films])
    units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return {film.id: unit for film, unit in zip(films, units, strict=True)}


def compare(name: str, trial: Trial) -> None:
    personal, schedule, _ = trial.engine({})
    methods = [("Personal feed", "defaults", personal), ("Schedule", "defaults", schedule)]
    for family, settings in trial.rivals().items():
        methods.append((family, *max(settings.items(), key=lambda pair: pair[1].mean())))
    print(f"{name}: {len(trial.visits):,} visits\n")
    print_table(
        ["Method", "Best setting", "Hit rate", "Personal feed over it"],
        (
            [method, setting, mean(hits, trial.users), ratio(personal, hits, trial.users)]
            for method, setting, hits in methods
        ),
    )


def diversify(trial: Trial) -> None:
    vectors, users = film_vectors(), trial.users
    runs = {"0": trial.engine(vectors, diversity=0), "default": trial.engine(vectors)}
    print_table(
        ["Diversity", "Hit rate", "Share kept", "Mean cosine inside a list"],
        (
            [name, mean(hits, users), ratio(hits, runs["0"][0], users), mean(cosines, users)]
            for name, (hits, _, cosines) in runs.items()
        ),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", nargs="?", type=Path, metavar="LOG")
    parser.add_argument("--visit-s", type=float, default=3600, help="0 makes each row a visit")
    parser.add_argument("--reuse", action="store_true", help="keep what is in build/personal")
    given = parser.parse_args()
    threadpool_limits(1)
    if given.log:
        log = read_log(given.log, LogColumns("user", "item", "time"), Reading())
        compare(given.log.name, Trial(log.interactions, given.visit_s, given.reuse))
        return
    likes = film_likes()
    compare("MovieLens by day", by_day := Trial(likes, movielens.DAY_S, given.reuse))
    compare("MovieLens by minute", Trial(likes, 60, given.reuse))
    diversify(by_day)


if __name__ == "__main__":
    main()
