"""How often equal arms ever look different, and how many users it takes to find a real lift."""

import numpy as np

from benchmarks.support.timing import print_table
from tests.support.engine import Driver
from tests.support.film_club import FilmClub
from tests.support.simulated_users import (
    AUDIENCES,
    looks_at_equal_arms,
    shows_a_difference,
    users_to_find,
)

EXPERIMENTS, VISITS = 1000, 50_000
LIFTS = {0.1: 100_000, 0.05: 300_000, 0.02: 1_500_000}  # With the most users that are simulated.
RUNS = 100


def equal_arms(audience: str) -> list[str]:
    wrong, with_interval = 0, 0
    for seed in range(EXPERIMENTS):
        looks = looks_at_equal_arms(audience, VISITS, seed)
        wrong += shows_a_difference(looks)
        with_interval += any(looks)
    return [audience, f"{with_interval:,}", f"{wrong} ({wrong / EXPERIMENTS:.1%})"]


def needed(lift: float) -> list[str]:
    users = [users_to_find(lift, LIFTS[lift], seed) for seed in range(RUNS)]
    return [f"{lift:.0%}", *(f"{x:,.0f}" for x in np.percentile(users, [50, 80], method="higher"))]


def closed_loop(knows_tastes: bool) -> list[str]:
    driver = Driver()
    club = FilmClub(lambda events: driver.send(*events), knows_tastes=knows_tastes).open()
    club.run(4000)
    old, new = club.report()["arms"].values()
    return [
        "Knows each user's taste" if knows_tastes else "Trending",
        *(f"{arm['rate']:.3f}" for arm in (old, new)),
        "{:+.3f} to {:+.3f}".format(*new["lift"]),
        f"{club.true_lift():+.3f}",
    ]


def main() -> None:
    columns = ["Users", "Experiments with an interval", "That ever showed a difference"]
    print_table(columns, list(map(equal_arms, AUDIENCES)))
    print_table(["Lift", "Users to find it in half the runs", "In 80%"], list(map(needed, LIFTS)))
    columns = ["The old system", "Its rate", "The feed's", "Interval", "True difference"]
    print_table(columns, [closed_loop(False), closed_loop(True)])


if __name__ == "__main__":
    main()
