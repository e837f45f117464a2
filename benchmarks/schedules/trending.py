"""The daemon's default schedule against trending lists, by the share of visits satisfied.

A visit is satisfied if it likes one of the ten items shown. By default every list is refreshed
each 20 visits. The schedule comes from the real engine, and an item is upserted when first liked.

To measure on a log of your own, give a CSV file with the columns `time` (in seconds), `user` and
`item`. It may be compressed.
"""

import argparse
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.schedules.trending_streams import (
    Visits,
    desert_captures,
    film_visits,
    logged_visits,
    news,
    pet_names,
    pizza_orders,
    single_films,
    wandering,
)
from benchmarks.support.timing import print_table
from online_submod_daemon.engine.fold import Engine
from tests.support.engine import record

SLOTS = 10
REFRESH = 20
HALF_LIVES = (16, 30, 100, 300, 1000, 3000)

STREAMS: dict[str, Callable[[], Visits]] = {
    "MovieLens": film_visits,
    "MovieLens, one like at a time": single_films,
    "News that rises and fades": partial(news, 11),
    "News that swells slowly": partial(news, 12, "swell"),
    "News that peaks at once": partial(news, 13, "spike", likes=1.2),
    "News that stops dead": partial(news, 14, "plateau"),
    "News in eight sections": partial(news, 15, every=4, likes=4, sections=8),
    "Long tail with sudden hits": partial(wandering, 16),
    "Pizza orders": pizza_orders,
    "Desert captures": desert_captures,
    "Pet names": pet_names,
}


def trending(visits: Visits, half_life: float, refresh: int = REFRESH) -> float:
    """Show the items with the highest decayed count of likes.

    As in `online-submod evaluate`, a visit that likes n items gives each 1/√n.
    """
    codes: dict[str, int] = {}
    coded = [[codes.setdefault(id, len(codes)) for id in visit] for visit in visits]
    counts, satisfied = np.zeros(len(codes)), 0
    for start in range(0, len(coded), refresh):
        top = np.argsort(-counts, kind="stable")[:SLOTS]
        shown = set(top[counts[top] > 0].tolist())
        for visit in coded[start : start + refresh]:
            satisfied += not shown.isdisjoint(visit)
            counts *= 0.5 ** (1 / half_life)
            counts[visit] += len(visit) ** -0.5
    return satisfied / len(visits)


def events(visits: Visits, refresh: int = REFRESH) -> list[dict]:
    known: set[str] = set()
    log: list[dict] = [{"type": "configure"}]
    for number, visit in enumerate(visits):
        request_id = str(number // refresh)
        if number % refresh == 0:
            log.append({"type": "schedule", "request_id": request_id})
        log += [{"type": "upsert", "id": id} for id in visit if id not in known]
        known.update(visit)
        log.append({"type": "feedback", "request_id": request_id, "liked": visit})
    return log


def learnt(visits: Visits, refresh: int = REFRESH, rate: float | None = None) -> float:
    """With a `rate`, that many visits come each second. Without, the events have no times."""
    log = events(visits, refresh)
    earlier = np.cumsum([event["type"] == "feedback" for event in log]).tolist()
    times = [rate and 1.7e9 + count / rate for count in earlier]
    outcome = Engine().apply(list(map(record, log, times)))
    lists = [{item["id"] for item in json.loads(out.value)["items"]} for out in outcome.outputs]
    return float(np.mean([not lists[i // refresh].isdisjoint(v) for i, v in enumerate(visits)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", nargs="?", type=Path, help="in place of the built-in streams")
    parser.add_argument(
        "--visit-s", type=float, default=3600, help="the period of one visit (default: an hour)"
    )
    parser.add_argument("--refresh", type=int, default=REFRESH, help="visits that see one list")
    arguments, streams = parser.parse_args(), STREAMS
    if (refresh := arguments.refresh) < 1:
        parser.error("--refresh must be 1 or more")
    if arguments.log is not None:
        try:
            own = logged_visits(arguments.log, arguments.visit_s)
        except (OSError, ValueError) as error:
            parser.error(f"cannot use {arguments.log}: {error}")
        streams = {arguments.log.name: lambda: own}
    table = []
    for name, load in streams.items():
        visits = load()
        rivals = [trending(visits, half_life, refresh) for half_life in HALF_LIVES]
        ours = learnt(visits, refresh)
        figures = [*rivals, ours, ours / max(rivals) if max(rivals) else np.nan]
        table.append([name, f"{len(visits):,}", *(f"{figure:.3f}" for figure in figures)])
    rivals = [f"Trending {half_life:,}" for half_life in HALF_LIVES]
    print_table(["Stream", "Visits", *rivals, "Schedule", "Ratio to the best"], table)


if __name__ == "__main__":
    main()
