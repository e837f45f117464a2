"""What a busy feed loses by sharing draws: each stream at 2,000 visits a second,
against the same stream at a pace that is never busy.

A LOG, with the columns `time`, `user` and `item`, takes the place of the built-in streams.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.personal.real_logs import film_likes
from benchmarks.schedules import trending
from benchmarks.schedules.trending_streams import logged_visits
from benchmarks.support.timing import print_table
from online_submod_daemon.evaluation.estimates import ratio
from online_submod_daemon.evaluation.replay import is_hit, replay, unscored
from online_submod_daemon.files.interactions.reading import LogColumns, read_log
from online_submod_daemon.files.interactions.visits import Visit, first_interactions, visits_of
from online_submod_daemon.files.source import Reading

RATE, START = 2000, 1.7e9
HOUR_S = 3600


def personal_hits(visits: list[Visit], gap_s: float) -> np.ndarray:
    timed = [visit._replace(time=START + n * gap_s) for n, visit in enumerate(visits)]
    shown, scored = filter(None, replay(timed, 10, {})), timed[unscored(timed) :]
    return np.array([is_hit(own, visit) for (own, _), visit in zip(shown, scored, strict=True)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", nargs="?", type=Path, metavar="LOG")
    parser.add_argument("--only", choices=["schedule", "personal"])
    given, streams = parser.parse_args(), trending.STREAMS
    threadpool_limits(1)
    if given.log is None:
        logs = {"MovieLens by minute": (film_likes(), 60)}
    else:
        streams = {given.log.name: partial(logged_visits, given.log, HOUR_S)}
        log = read_log(given.log, LogColumns("user", "item", "time"), Reading())
        logs = {given.log.name: (log.interactions, HOUR_S)}
    rows = []
    for name, load in streams.items() if given.only != "personal" else ():
        visits = load()
        for refresh in (1, trending.REFRESH):
            calm, busy = (trending.learnt(visits, refresh, rate) for rate in (None, RATE))
            rows.append([name, f"A schedule each {refresh}", f"{calm:.3f}", f"{busy / calm:.3f}"])
    for name, (interactions, period_s) in logs.items() if given.only != "schedule" else ():
        visits = visits_of(first_interactions(interactions), period_s)
        calm, busy = personal_hits(visits, 1), personal_hits(visits, 1 / RATE)
        users = [visit.user for visit in visits[unscored(visits) :]]
        rows.append([name, "Personal", f"{calm.mean():.3f}", ratio(busy, calm, users)])
    print_table(["Stream", "Lists", "Visits satisfied", "Share kept when busy"], rows)


if __name__ == "__main__":
    main()
