"""Fuzz the event decoder and the state decoder. FUZZ_EXAMPLES=50000 makes a long, random run."""

import contextlib
import json
import os
from pathlib import Path

import msgspec
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from online_submod import OBJECTIVES, Catalog, InputError
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import Record
from online_submod_daemon.engine.state.storage import StateError
from online_submod_daemon.protocol.decoding import decode_event, home_feed, read_heading
from online_submod_daemon.protocol.events import EVENT_TYPES
from online_submod_daemon.protocol.limits import Limits
from online_submod_daemon.protocol.outputs import Answer
from tests.support.engine import PRIVACY_KEY, Driver, dump_of, record, select, upsert
from tests.support.events import ACTIONS, event_stream
from tests.support.state_samples import FEEDS, SAMPLES, read_sample

pytestmark = pytest.mark.slow

fuzz = settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 90)),
    derandomize="FUZZ_EXAMPLES" not in os.environ,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)

EVENTS = event_stream(1, 260, [*FEEDS, "personal"], gets=True)
EVENTS += event_stream(2, 130, ["personal"], gets=True)
FIELDS = sorted({field for kind in EVENT_TYPES.values() for field in kind.__struct_fields__})
WORDS = [*EVENT_TYPES, "i1", "i2", "a1", "author", "art", "slots", "budget", "epsilon", "window_s"]
WORDS += ["epoch_s", "delta", "coverage", "mmr", "feature_based", "facility_location", "batch"]
WORDS += ["query", "score", "freshness", "not", "gt", "lte", "stars", "tags", "personal"]
WORDS += ["max_length", "max_age_s", "max_users", "actions", "buy", "seen", "undo", "u1"]
DOCUMENTED = (Path(__file__).parents[3] / "docs/reference/events.md").read_text(encoding="utf-8")
RECORDS = read_sample(max(SAMPLES.glob("*.json")))["records"]
OLD_RECORDS = read_sample(SAMPLES / "version-3.json")["records"]
# Without the one feed that is slow to restore, which has a test of its own.
STATE = {key: value for key, value in RECORDS.items() if not key.startswith(b"linked\0")}

words = st.sampled_from(WORDS) | st.text(max_size=8)
numbers = st.integers(-2, 12) | st.floats() | st.integers(-(2**63), 2**64 - 1)
values = st.recursive(
    st.none() | st.booleans() | numbers | words | st.lists(numbers, min_size=8, max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3),
    max_leaves=5,
)


@st.composite
def spliced(draw, original):
    """`original` with a few of its bytes replaced."""
    start = draw(st.integers(0, len(original)))
    end = draw(st.integers(start, start + 3) | st.just(len(original)))
    return original[:start] + draw(st.binary(max_size=4)) + original[end:]


@st.composite
def altered(draw, value):
    """`value` with one part, at any depth, replaced."""
    if not (value and isinstance(value, list | dict)) or not draw(st.integers(0, 9)):
        return draw(values | st.binary(max_size=40))
    copy = value.copy()
    key = draw(st.sampled_from(list(copy) if isinstance(copy, dict) else range(len(copy))))
    copy[key] = draw(altered(copy[key]))
    return copy


@st.composite
def event_bytes(draw):
    event = draw(st.sampled_from(EVENTS))
    own_fields = st.sampled_from(EVENT_TYPES[event["type"]].__struct_fields__)
    changes = st.dictionaries(own_fields, values, min_size=1, max_size=2) | st.dictionaries(
        st.sampled_from(["type", *FIELDS]), values, max_size=1
    )
    changed = changes.map(lambda fields: json.dumps(event | fields).encode())
    return draw(changed | spliced(json.dumps(event).encode()) | st.binary(max_size=30))


def engine_with_sample():
    driver = Driver()
    driver.state = dict(STATE)
    driver.restart()
    driver.accept({"type": "configure", "feed": "personal", "personal": {"actions": ACTIONS}})
    return driver


@fuzz
@given(event_bytes(), st.none() | st.binary(max_size=3))
def test_any_bytes_decode_or_are_refused_with_a_code(value, key):
    heading = read_heading(value, key)
    assert heading.feed == home_feed(value, key)
    try:
        event = decode_event(value, Limits())
    except InputError as refusal:
        assert f"`{refusal.code}`" in DOCUMENTED
        assert 0 < len(str(refusal).encode()) < 1000
    else:
        assert type(event) is EVENT_TYPES[heading.type]


@settings(fuzz, max_examples=fuzz.max_examples // 3)
@given(st.lists(event_bytes(), min_size=1, max_size=6), st.none() | st.binary(max_size=3))
def test_any_record_is_applied_or_refused_cleanly(stream, key):
    driver = engine_with_sample()
    for value in stream:
        answers = driver.apply([Record(value, key)])
        assert len(answers) <= 1
        for output in driver.outcome.outputs:
            answer = msgspec.json.decode(output.value, type=Answer)
            assert answer.feed == home_feed(value, key)
            if output.kind == "error":
                assert answer.code != "internal_error"
                assert driver.outcome.changes == {}
                assert len(msgspec.json.encode(driver.outcome.dead_letters)) < 200_000
            elif output.event == "select":
                assert None not in [answer.value, *(item.gain for item in answer.items)]
    for feed in FEEDS:
        assert driver.ask(select(feed=feed, objective="logdet")).get("code") != "internal_error"
        assert driver.ask({"type": "schedule", "feed": feed})["type"] == "decision"
    assert dict(driver.engine.dump()) == dump_of(driver.state)
    driver.restart()
    assert driver.engine.feeds()


@fuzz
@given(st.data())
def test_any_state_record_is_loaded_or_reported_as_damaged(data):
    key = data.draw(st.sampled_from(sorted(STATE)))
    feed = key.partition(b"\x00")[0]
    state = {each: value for each, value in STATE.items() if each.startswith(feed)}
    reworked = altered(msgspec.msgpack.decode(state[key])).map(msgspec.msgpack.encode)
    if data.draw(st.integers(0, 9)):
        state[key] = data.draw(spliced(state[key]) | reworked | st.none())
    else:
        state[data.draw(spliced(key))] = state[key]
    engine = Engine(privacy_key=PRIVACY_KEY)
    with contextlib.suppress(StateError):
        engine.load(state.items())
        assert engine.feeds()
        assert all(isinstance(value, bytes) for _, value in engine.dump())
        requests = [select(feed=feed.decode()), select(feed=feed.decode(), session="kept")]
        outcome = engine.apply([record(request) for request in requests])
        assert [output.index for output in outcome.outputs] == [0, 1]


@settings(fuzz, max_examples=fuzz.max_examples // 2)
@given(st.data())
@pytest.mark.parametrize("feed", ["personal", "linked"], ids=["before links", "with links"])
def test_a_personal_record_that_loads_can_be_ranked_by_and_learnt_from(feed, data):
    driver, prefix = Driver(), f"{feed}\0".encode()
    records = RECORDS if feed == "linked" else OLD_RECORDS
    driver.state = {key: value for key, value in records.items() if key.startswith(prefix)}
    keys = sorted(key for key in driver.state if key.startswith(prefix + b"u"))
    kind = data.draw(st.sampled_from(sorted({key[: len(prefix) + 2] for key in keys})))
    key = data.draw(st.sampled_from([key for key in keys if key.startswith(kind)]))
    reworked = altered(msgspec.msgpack.decode(driver.state[key])).map(msgspec.msgpack.encode)
    driver.state[key] = data.draw(spliced(driver.state[key]) | reworked | st.none())
    try:
        driver.restart()
        driver.send({"type": "get", "feed": feed, "ids": []})
    except StateError:
        return
    for user, ts in [("ann", None), ("bob", 10**6)]:
        events = [{"type": "feedback", "liked": ["b"], "ts": ts}, select(), {"type": "forget"}]
        [answer] = driver.send(*(event | {"feed": feed, "user": user} for event in events))
        assert answer["value"] is not None


upserts = st.builds(
    lambda item_id, vector, fields: upsert(item_id, vector, **fields),
    st.integers(0, 40),
    st.sampled_from([[1, 0], [0.5, 2], [-1, 1]] * 10 + [[0, 0], [1], None]),
    st.fixed_dictionaries(
        {},
        optional={
            "ts": st.integers(0, 50),
            "expires_at": st.sampled_from([None, 30, 60, 60, 60]),
            "score": st.floats(-1e308, 1e308),
            "cost": st.floats(0, 5),
            "topics": st.dictionaries(words, st.floats(0, 1), max_size=2),
            "groups": st.dictionaries(words, words | st.lists(words, max_size=3), max_size=2),
            "numbers": st.dictionaries(words, st.floats(-1e308, 1e308), max_size=2),
            "published_at": st.floats(-1e9, 1e9),
            "version": st.sampled_from([1, 2, 2, 2]),
            "payload": st.none() | words,
        },
    ),
)


@settings(fuzz, max_examples=fuzz.max_examples // 3)
@given(st.lists(st.lists(upserts, min_size=8, max_size=12), min_size=2, max_size=3))
def test_a_run_of_upserts_does_what_they_do_one_by_one(runs):
    together, alone = Driver(), Driver()
    deleted = {"type": "delete", "id": 1, "version": 2}
    for run in [[upsert(0, [1, 1], expires_at=20, payload=0), deleted], *runs]:
        events = [*run, select(k=50)]
        assert together.send(*events) == [answer for e in events for answer in alone.send(e)]
        assert together.state == alone.state == dict(together.engine.dump())


def test_a_run_of_upserts_gives_each_new_item_its_own_time(monkeypatch):
    together, alone = Driver(), Driver()
    run = [upsert(n % 40, [1, n], ts=n, version=n if n % 3 else None) for n in range(1, 60)]
    for event in (first := upsert(0, [1, 1], version=0), *run):
        alone.accept(event)
    together.accept(first)
    monkeypatch.setattr(Catalog, "upsert", None)  # Only the bulk path is left.
    together.accept(*run)
    assert together.state == alone.state


sizes = st.sampled_from([0, 5e-324, 1e-300, 1e-9, 1, 1e6, 1e300, 1.7e308])
signed = sizes | sizes.map(lambda size: -size)
extreme_items = st.fixed_dictionaries(
    {"id": st.integers(0, 5), "type": st.just("upsert")},
    optional={
        "vector": st.sampled_from([[1, 0], [1e-30, 1e-30], [-3e38, 1], [1, 1e-4]]),
        "score": signed,
        "published_at": signed,
        "numbers": st.fixed_dictionaries({"n": signed}),
    },
)
weights = st.sampled_from([0, 5e-324, 1e-300, 1e-9, 1, 1e6])
extreme_selects = st.fixed_dictionaries(
    {
        "type": st.just("select"),
        "k": st.integers(1, 3),
        "weights": st.fixed_dictionaries(dict.fromkeys(["query", "score", "freshness"], weights)),
        "explain": st.just([0, 1]),
    },
    optional={
        "query": st.just([1, 2]),
        "like": st.just([0]),
        "diversity": st.sampled_from([0, 5e-324, 1e-17, 0.5, 1 - 1e-16, 1]),
        "half_life_s": st.sampled_from([1e-9, 1, 1.7e308]),
        "max_age_s": sizes,
        "objective": st.sampled_from(sorted(OBJECTIVES)),
        "pin": st.just({"1": 1}),
        "session": st.just("s"),
    },
)


@fuzz
@given(st.lists(extreme_items | extreme_selects, min_size=8, max_size=16))
def test_extreme_weights_scores_and_times_give_finite_answers(events):
    driver = Driver()
    for answer in driver.send(upsert(0, [1, 1], ts=1000), upsert(2, [0, 1], score=2), *events):
        assert answer["type"] == "decision", answer
        assert answer["value"] is not None  # JSON has null for what is not finite.
        for item in answer["items"]:
            assert None not in [item["gain"], *item["why"].values()]
    driver.restart()
    assert driver.ask(select(session="s"))["type"] == "decision"
