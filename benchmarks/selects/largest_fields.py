"""Each list and map of each event at its largest, against a plain select, on 100,000 items.

`python -m benchmarks.selects.largest_fields [WORD]` runs the cases whose name holds that word.
"""

import base64
import json
import statistics
import sys
import time
import timeit
from collections.abc import Callable, Iterator

import numpy as np

import online_submod as osm
from benchmarks.support import wordnet
from benchmarks.support.timing import duration, print_table
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import Record
from online_submod_daemon.protocol.decoding import decode_event
from online_submod_daemon.protocol.limits import MAX_LABELS_BYTES, Limits

ITEMS, ROUNDS, LIMITS = 100_000, 5, Limits()
KEYS = LIMITS.max_keys
FEEDS = {"open": {}, "private": {"privacy": {"epsilon": 1}}, "personal": {"personal": {}}}
Build = Callable[[int], dict]


def encoded(event: dict) -> bytes:
    return json.dumps(event, separators=(",", ":")).encode()


def ids(count: int) -> list[str]:
    return [f"{number:x}" for number in range(count)]


def keys(count: int) -> list[str]:
    return [f"k{number}" for number in range(count)]


def filled(feed: str) -> Engine:
    """Each item has two topics, and labels and numbers under three of the `KEYS` keys in use."""
    engine, random, names = Engine(LIMITS, b"k" * 32), np.random.default_rng(0), keys(KEYS)
    events = [{"type": "configure", **FEEDS[feed]}]
    draws = random.integers(500, size=(ITEMS, 3)).tolist()
    for id, vector, (a, b, c) in zip(ids(ITEMS), wordnet.vectors(ITEMS), draws, strict=True):
        own = dict(zip([names[0], names[a % KEYS], names[b % KEYS]], (a, b, c), strict=True))
        item = {"id": id, "vector": base64.b64encode(vector.tobytes()).decode()}
        item |= {"groups": own, "numbers": own, "topics": [f"{a:x}", f"{b:x}"]}
        events.append({"type": "upsert", **item})
    for start in range(0, len(events), 5000):
        engine.apply([Record(encoded(event), None, 1.0) for event in events[start : start + 5000]])
    return engine


def cases(feed: str) -> Iterator[tuple[str, Build]]:
    """Each builds its event from the number of entries that the field is to have."""

    def case(kind: str, field: str, value: Callable, note: str = "", **more) -> tuple[str, Build]:
        return f"{kind} `{field}`{note}", lambda count: {"type": kind, field: value(count), **more}

    def each(names: Callable, value: object) -> Callable:
        return lambda count: dict.fromkeys(names(count), value)

    user = {} if feed == "open" else {"user": "ann"}
    for field in ("liked", "clicked", "topics", *(("seen", "disliked") * (feed == "personal"))):
        yield case("feedback", field, ids, **user)
    yield case("feedback", "liked", each(ids, 0.5), " with weights", **user)
    yield case("schedule", "exclude", ids)
    if feed != "open":
        return
    for kind in ("select", "configure"):
        for field in ("candidates", "exclude", "like", "explain"):
            yield case(kind, field, ids)
        yield case(kind, "candidates", each(ids, 0.5), " with scores")
        yield case(kind, "pin", lambda count: {id: n for n, id in enumerate(ids(count), 1)})
        yield case(kind, "topics", ids, objective="coverage")
        yield case(kind, "weights", each(keys, 1))
        yield case(kind, "text", lambda count: "word " * count)
        yield case(kind, "query", lambda count: [1] * count)
        yield case(kind, "filter", lambda count: {"k0": ids(count)}, ", labels")
        yield case(kind, "filter", each(keys, {"not": 0}), ", keys")
        yield case(kind, "filter", each(keys, {"gt": 0}), ", ranges")
        yield case(kind, "max_per_group", each(keys, 1))
        yield case(kind, "spacing", each(keys, 5))
    yield case("get", "ids", ids)
    yield case("upsert", "vector", lambda count: [1] * count, id="new")
    yield case("upsert", "text", lambda count: "word " * count, id="new")
    yield case("upsert", "payload", lambda count: [0] * count, id="new")
    yield case("upsert", "topics", ids, id="new")
    yield case("upsert", "groups", each(keys, "a"), ", keys", id="new")
    yield case("upsert", "groups", lambda count: {"k0": ids(count)}, ", labels", id="new")
    yield case("upsert", "numbers", each(keys, 1), id="new")


def largest(holds: Callable[[int], bool], ceiling: int) -> int:
    """The highest count up to `ceiling` that holds, within a hundredth; 0 if none does."""
    low, high = 0, ceiling + 1
    while high - low > max(1, low // 100):
        middle = (low + high) // 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


class Rig:
    def __init__(self, feed: str) -> None:
        self._engine, self._queries = filled(feed), iter(wordnet.queries(20_000))

    def send(self, event: dict) -> tuple[float, bool]:
        """The seconds that it takes, and whether it was accepted. If so, decoding does not count.

        A select gets a fresh query.
        """
        if event["type"] == "select":
            event = {"query": base64.b64encode(next(self._queries).tobytes()).decode()} | event
        record, start = Record(encoded(event), None, 1.0), time.perf_counter()
        is_accepted = not self._engine.apply([record]).dead_letters
        seconds = time.perf_counter() - start
        if is_accepted:
            seconds -= min(timeit.repeat(lambda: decode_event(record.value, LIMITS), number=1))
        undo = {"type": "configure", **dict.fromkeys(event.keys() - {"type"})}
        if event["type"] in ("configure", "upsert"):
            undo = undo if event["type"] == "configure" else {"type": "delete", "id": event["id"]}
            self._engine.apply([Record(encoded(undo), None, 1.0)])
        return seconds, is_accepted

    def measure(self, build: Build) -> tuple[float | None, int, float, float]:
        """The time to refuse a full event, if it is refused; and for the largest that is taken,
        its entries, its time and that of a plain select.
        """
        room = LIMITS.max_event_bytes - MAX_LABELS_BYTES // 16  # The query needs some.
        count = largest(lambda count: len(encoded(build(count))) <= room, room // 2)
        refusal, is_accepted = min(self.send(build(count)) for _ in range(2))
        if not is_accepted:
            count = largest(lambda count: self.send(build(count))[1], count)
        event, plain = build(count), {"type": "select"}
        turns = [(self.send(event)[0], self.send(plain)[0]) for _ in range(ROUNDS)]
        own, usual = map(statistics.median, zip(*turns, strict=True))
        return None if is_accepted else refusal, count, own, usual


def main(word: str = "") -> None:
    osm.warm_up()
    rows = []
    for feed in FEEDS:
        chosen = [(f"{name}, {feed}", build) for name, build in cases(feed)]
        if chosen := [case for case in chosen if word in case[0]]:
            rig = Rig(feed)
            rows += [(name, *rig.measure(build)) for name, build in chosen]
    print_table(
        ["Field and feed", "1 MiB is refused in", "Most entries", "They take", "Plain selects"],
        [
            [name, "" if refusal is None else duration(refusal)]
            + ([f"{count:,}", duration(own), f"{own / usual:.1f}"] if count else [""] * 3)
            for name, refusal, count, own, usual in sorted(rows, key=lambda row: -row[3])
        ],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
