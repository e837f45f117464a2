"""What a personal feed gains from low ratings: MovieLens by day, as likes alone and as actions.

Both feeds meet the same visits, with the same films live. One is told only of the likes.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.personal.published import apply, in_process
from benchmarks.support.timing import print_table
from online_submod_daemon.demo import movielens
from online_submod_daemon.evaluation.estimates import mean, ratio
from online_submod_daemon.evaluation.replay import holds_dislike, is_hit, unscored
from online_submod_daemon.files.interactions.actions import DISLIKED, LIKED, SEEN
from online_submod_daemon.files.interactions.reading import Interaction
from online_submod_daemon.files.interactions.visits import Visit, visit_events, visits_of

DISLIKED_TO = 2.0


def rated_visits() -> list[Visit]:
    frame = movielens.ratings()
    rows = zip(frame.timestamp, frame.userId, frame.movieId, frame.rating, strict=True)
    interactions = [
        Interaction(float(time), line, str(user), str(film), action)
        for line, (time, user, film, stars) in enumerate(rows)
        for action in [
            LIKED if stars >= movielens.LIKED else DISLIKED if stars <= DISLIKED_TO else SEEN
        ]
    ]
    return visits_of(interactions, movielens.DAY_S)


def lists_for(visits: list[Visit], only_likes: bool) -> list[list[dict]]:
    events, known = [{"type": "configure", "personal": {}}], set()
    for number, visit in enumerate(visits):
        if number >= unscored(visits):
            events.append({"type": "select", "ts": visit.time, "user": visit.user})
        events += visit_events(visit, known, only_likes)
    return [[{"id": id} for id in ids] for ids in apply(in_process(), events)]


def main() -> None:
    threadpool_limits(1)
    visits, rows = rated_visits(), []
    scored = visits[unscored(visits) :]
    runs = [lists_for(visits, only_likes) for only_likes in (True, False)]
    for name, field, holds in (
        ("a like", "items", is_hit),
        ("a dislike", "disliked", holds_dislike),
    ):
        counted = [i for i, visit in enumerate(scored) if getattr(visit, field)]
        users = [scored[i].user for i in counted]
        alone, rated = (
            np.array([holds(run[i], scored[i]) for i in counted], float) for run in runs
        )
        rows.append(
            [
                f"Held {name} of the visit",
                mean(alone, users),
                mean(rated, users),
                ratio(rated, alone, users),
            ]
        )
    # A film that the user has already rated low can come back only in the feed of likes alone.
    low = {(visit.user, film) for visit in visits for film in visit.disliked}
    shares = [
        np.array(
            [
                np.mean([(v.user, x["id"]) in low for x in own])
                for v, own in zip(scored, run, strict=True)
            ]
        )
        for run in runs
    ]
    users = [visit.user for visit in scored]
    rows.append(
        [
            "Places of films that the user ever rates low",
            *(mean(x, users) for x in shares),
            ratio(shares[1], shares[0], users),
        ]
    )
    print_table(["Lists", "Likes alone", "Ratings as actions", "Ratio"], rows)


if __name__ == "__main__":
    main()
