"""Accuracy against variety on MovieLens, with each user's later ratings held out.

Film vectors are a truncated SVD of who liked what in the earlier ratings, and a user's query is
the sum of the films they liked there. Every method ranks by the same cosine. Variety is measured
in those vectors, which the diversifiers see, and in genres, which none of them does.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from pyversity import dpp, mmr

import online_submod as osm
from benchmarks.support.timing import print_table, save_plot
from benchmarks.support.wordnet import unit_rows
from online_submod_daemon.demo import movielens

K = 10
HELD_OUT = 0.2
DIMENSION = 64
MIN_LIKES = 5
DIVERSITIES = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95)


class User(NamedTuple):
    query: np.ndarray
    seen: np.ndarray
    liked_later: set[int]


def split() -> tuple[np.ndarray, np.ndarray, list[User]]:
    """Film vectors, their genre vectors, and the users who liked something on both sides."""
    ratings = movielens.ratings()
    earlier = ratings.groupby("userId").timestamp.rank(method="first", pct=True) <= 1 - HELD_OUT
    liked = ratings.rating >= movielens.LIKED
    counts = ratings[earlier & liked].movieId.value_counts()
    films = counts.index[counts >= MIN_LIKES].sort_values()
    ratings = ratings.assign(row=films.get_indexer(ratings.movieId), earlier=earlier, liked=liked)
    ratings = ratings[ratings.row >= 0]

    known = ratings[ratings.earlier & ratings.liked]
    likes = np.zeros((ratings.userId.max() + 1, len(films)), np.float32)
    likes[known.userId, known.row] = 1
    _, strengths, axes = np.linalg.svd(likes, full_matrices=False)
    vectors = unit_rows(np.ascontiguousarray(axes[:DIMENSION].T * strengths[:DIMENSION]))
    genres = ratings.groupby("row").genres.first().astype(str).str.get_dummies("|").to_numpy(float)

    users = []
    for id, own in ratings.groupby("userId"):
        later = set(own.row[~own.earlier & own.liked])
        if later and likes[id].any():
            query = unit_rows((likes[id] @ vectors)[None])[0]
            users.append(User(query, own.row[own.earlier].to_numpy(), later))
    return vectors, unit_rows(genres), users


def methods(vectors: np.ndarray) -> Iterator[tuple[str, float, Callable]]:
    catalog = osm.Catalog.from_arrays(vectors)

    def ours(diversity):
        return lambda user: (
            catalog.select(K, query=user.query, exclude=user.seen, diversity=diversity).indices
        )

    def on_top_200(strategy, diversity):
        def pipeline(user):
            scores = vectors @ user.query
            scores[user.seen] = -np.inf
            top = np.argsort(-scores)[:200]
            return top[strategy(vectors[top], scores[top], K, diversity).indices]

        return pipeline

    yield "top-k", 0, ours(0)
    yield from (("online-submod", each, ours(each)) for each in DIVERSITIES)
    for name, strategy in (("pyversity DPP", dpp), ("pyversity MMR", mmr)):
        yield from ((f"{name}, top 200", each, on_top_200(strategy, each)) for each in DIVERSITIES)


def ndcg(picks: np.ndarray, relevant: set[int]) -> float:
    discounts = 1 / np.log2(np.arange(K) + 2)
    return discounts @ [row in relevant for row in picks] / discounts[: len(relevant)].sum()


def intra_list_distance(units: np.ndarray) -> float:
    return 1 - (units @ units.T)[np.triu_indices(len(units), 1)].mean()


def main() -> None:
    vectors, genres, users = split()
    curves: dict[str, list[tuple[float, ...]]] = {}
    for name, diversity, method in methods(vectors):
        lists = [method(user) for user in users]
        hits = [ndcg(picks, user.liked_later) for picks, user in zip(lists, users, strict=True)]
        distances = [
            np.mean([intra_list_distance(space[picks]) for picks in lists])
            for space in (vectors, genres)
        ]
        error = np.std(hits) / len(hits) ** 0.5
        curves.setdefault(name, []).append((diversity, np.mean(hits), error, *distances))

    print(f"{len(users)} users, {len(vectors)} films\n")
    print_table(
        ["Method", "Diversity", "nDCG@10", "Standard error", "Distance: vectors", "genres"],
        [
            (name, diversity, *(f"{value:.3f}" for value in values))
            for name, points in curves.items()
            for diversity, *values in points
        ],
    )
    figure = Figure(figsize=(9, 3.6))
    panels = figure.subplots(1, 2, sharey=True)
    for column, (axes, space) in enumerate(zip(panels, ("vectors", "genres"), strict=True), 3):
        for name, points in curves.items():
            table = np.array(points)
            axes.plot(table[:, column], table[:, 1], "o-", label=name)
        axes.set_xlabel(f"intra-list distance in {space}")
    panels[0].set_ylabel("nDCG@10")
    panels[0].legend()
    save_plot(figure, "quality")


if __name__ == "__main__":
    main()
