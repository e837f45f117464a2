"""A damaged personal record is reported, whatever its kind."""

import math
import zlib
from pathlib import Path

import msgspec
import numpy as np
import pytest

from online_submod.personal import LIKE
from online_submod_daemon.engine.state.storage import StateError
from tests.support.engine import select
from tests.support.personal_feed import QUESTIONS, personal_records, restored
from tests.support.state_samples import SAMPLES, read_sample

OLD = read_sample(Path(__file__).parent / "samples" / "before-links.json")["records"]
NEW = {
    key.replace(b"linked", b"default", 1): value
    for key, value in read_sample(SAMPLES / "version-4.json")["records"].items()
    if key.startswith(b"linked\0")
}


def entry(index=0, time=0, visit=0):
    return np.array([(index, time, visit)], "<i4,<u4,<i8").tobytes()


def filled(value, dtype="<f8"):
    return lambda held: np.full_like(np.frombuffer(held, dtype), value).tobytes()


def cut(held):
    return held[:-1]


def step(**fields):
    like = np.zeros(1, LIKE)
    for name, value in ({"strength": 1, "share": 1} | fields).items():
        like[name] = value
    return [1, ["a"], 1, zlib.compress(like.tobytes(), wbits=-10), False]


OLD_DAMAGE = {
    "a negative index": (b"u", [1], entry(index=-1)),
    "a negative visit": (b"u", [1], entry(visit=-1)),
    "a visit past all counting": (b"u", [1], entry(visit=2**63 - 1)),
    "a like twice": (b"u", [1], entry() * 2),
    "a cut entry": (b"u", [3], entry()[:-1]),
    "negative views": (b"n", [6], -20.0),
    "endless clicks": (b"n", [5], math.inf),
    "one trend": (b"n", [7], [0.0]),
    "a trend that is no number": (b"n", [7, 0], math.nan),
    "negative visits": (b"w", [1, 0], -1),
    "few totals": (b"w", [1, 1], [0.0, 0.0]),
    "negative total views": (b"w", [1, 3], -20.0),
    "few hits": (b"w", [1, 7], [0.0]),
    "few ranks": (b"w", [1, 8], [1.0]),
    "few weights": (b"w", [2], bytes(8)),
    "weights that are no numbers": (b"w", [2], filled(math.nan)),
    "a curvature that is text": (b"z", [1], "text"),
}
NEW_DAMAGE = {
    "few counts": (b"r", [3], bytes(8)),
    "negative counts": (b"r", [3], filled(-1)),
    "counts that are no numbers": (b"r", [3], filled(math.nan)),
    "links without weights": (b"r", [4], lambda ids: [*ids, "z"]),
    "endless links": (b"r", [5], filled(math.inf, "<f4")),
    "a step that does not decompress": (b"s", [3], b"\xff" * 9),
    "more likes than rows": (b"s", [2], 2**62 - 1),
    "a step without its items": (b"s", [1], []),
    "an item twice": (b"s", [1], lambda ids: ids * 2),
    "a like of no item": (b"s", [], step(item=1)),
    "a like without its predecessors": (b"s", [], step(predecessors=1)),
    "a share that is no number": (b"s", [], step(share=math.nan)),
    "a deadline that is no number": (b"f", [1, 0, 0], math.nan),
    "an endless time": (b"h", [1, 0, 0], math.inf),
    "too strong an action": (b"h", [1, 0, 2], 2.0),
    "done no times": (b"h", [1, 0, 4], 0),
    "a cut direction": (b"d", [1], cut),
    "a negative label": (b"d", [2], {"label": -1.0}),
    "fewer than no visits": (b"tt", [1, 0], -1),
    "few trends": (b"tt", [1, 4], [0.0]),
    "one rank": (b"th", [1, 2], [1.0]),
    "a mark without its visit": (b"tl", [1, 0, 0], [0.0]),
    "a feature too few": (b"b", [2], cut),
    "a blend that is no number": (b"b", [3], filled(math.nan)),
    "a cut Hessian": (b"b", [4], cut),
    "a cut network": (b"b", [5], cut),
    "a cut context": (b"l", [3], cut),
    "cut codes": (b"l", [4], cut),
    "a lesson of no items": (b"l", [], lambda held: [*held[:4], b"", held[5], b"", b""]),
    "a lesson of no features": (b"l", [], lambda held: [*held[:4], b"", b"", *held[6:]]),
    "endless steps": (b"l", [5], filled(math.inf, "<f4")),
}


def first_key(state, kind):
    return b"default\0u" + min(name for name in personal_records(state) if name.startswith(kind))


def altered(state, kind, path, value):
    key = first_key(state, kind)
    whole = part = [msgspec.msgpack.decode(state[key])]
    *inner, last = 0, *path
    for index in inner:
        part = part[index]
    part[last] = value(part[last]) if callable(value) else value
    return state | {key: msgspec.msgpack.encode(whole[0])}


@pytest.mark.parametrize("damage", OLD_DAMAGE)
def test_a_damaged_record_from_before_links_is_reported(damage):
    with pytest.raises(StateError, match="damaged"):
        restored(altered(OLD, *OLD_DAMAGE[damage]))


@pytest.mark.parametrize("damage", NEW_DAMAGE)
def test_a_damaged_record_is_reported(damage):
    state = altered(NEW, *NEW_DAMAGE[damage])
    with pytest.raises(StateError, match="damaged"):
        restored(state).send(select())


@pytest.mark.parametrize("kind", [b"r", b"s", b"f", b"h", b"d", b"tt", b"th", b"tl", b"b", b"l"])
def test_a_record_of_a_later_version_is_not_guessed_at(kind):
    with pytest.raises(StateError, match="release"):
        restored(altered(NEW, kind, [0], 99))


@pytest.mark.parametrize("kind", [b"s", b"tt"])
def test_a_journal_that_lacks_a_record_takes_no_more_events(kind):
    lost = b"default\0u" + max(name for name in personal_records(NEW) if name.startswith(kind))
    driver = restored({key: value for key, value in NEW.items() if key != lost})
    with pytest.raises(StateError, match="a step is missing"):
        driver.send(select())


@pytest.mark.parametrize(
    "ahead", [entry(index=2**31 - 1), entry(index=40, visit=2**40)], ids=range(2)
)
def test_an_old_history_that_is_ahead_of_the_other_records_is_harmless(ahead):
    """A replica may have read only a part of what a batch wrote."""
    driver = restored(altered(OLD, b"u", [1], ahead))
    for answer in driver.send(*QUESTIONS):
        assert all(math.isfinite(item["gain"]) for item in answer.get("items", ()))
