"""State records: what they add up to, and that neither batches nor restarts show in them."""

import numpy as np
import pytest

from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.state.storage import StateError
from online_submod_daemon.protocol.limits import MAX_RECORD_BYTES, Limits
from tests.support.engine import PRIVACY_KEY, Driver, as_base64, dump_of, record, select, upsert
from tests.support.events import event_stream

LIMITS = Limits(max_sessions=3, session_idle_s=150, max_decisions=8, delete_memory_s=100)


def records_of(seed, count=500):
    return [record(event, event["ts"] + 0.5) for event in event_stream(seed, count, gets=True)]


def batches(records, rng, mean):
    while records:
        size = rng.geometric(1 / mean)
        yield records[:size]
        records = records[size:]


@pytest.mark.slow
def test_neither_batch_cuts_nor_restarts_change_outputs_or_state():
    records, rng = records_of(0), np.random.default_rng(0)
    whole, cut, outputs = Driver(LIMITS), Driver(LIMITS), []
    for batch in batches(records, rng, 6):
        outputs += cut.apply(batch)
        if rng.random() < 0.3:
            assert dict(cut.engine.dump()) == dump_of(cut.state, LIMITS)
        if rng.random() < 0.3:
            cut.engine.feeds()
        if rng.random() < 0.3:
            pairs = list(cut.state.items())
            cut.engine = Engine(LIMITS, PRIVACY_KEY)
            for part in batches([pairs[n] for n in rng.permutation(len(pairs))], rng, 50):
                cut.engine.load(part)
    assert outputs == whole.apply(records)
    assert cut.state == whole.state
    assert cut.engine.feeds() == whole.engine.feeds()


@pytest.mark.slow
def test_refused_events_might_as_well_not_have_been_sent():
    records, driver, clean = records_of(3), Driver(LIMITS), Driver(LIMITS)
    decisions = [output for output in driver.apply(records) if output["type"] != "error"]
    refused = {output.index for output in driver.outcome.outputs if output.kind == "error"}
    assert len(refused) > 5
    assert clean.apply([each for n, each in enumerate(records) if n not in refused]) == decisions
    assert clean.state == driver.state


@pytest.mark.slow
def test_two_engines_can_take_turns_by_catching_up():
    records, rng = records_of(4), np.random.default_rng(4)
    engines, whole, answers = [Engine(LIMITS, PRIVACY_KEY) for _ in range(2)], Driver(LIMITS), []
    for batch in batches(records, rng, 20):
        outcome = engines[0].apply(batch)
        answers += [output.value for output in outcome.outputs]
        engines[1].load(outcome.changes.items())
        engines.reverse()
    whole.apply(records)
    assert answers == [output.value for output in whole.outcome.outputs]
    assert dict(engines[0].dump()) == dump_of(whole.state, LIMITS)


def test_state_follows_live_items_and_not_history():
    driver = Driver()
    for n in range(300):
        driver.accept(upsert(n, [1, n], ts=n, expires_at=n + 5, payload=n))
        driver.pick()
    assert len(driver.state) == 5 + 2
    assert all(key.startswith(b"default\x00") for key in driver.state)


def test_the_largest_item_fits_in_one_record():
    driver = Driver(Limits(max_dimensions=65_536, max_payload_bytes=512 << 10))
    driver.accept(
        upsert("a" * 1024, as_base64(np.ones(65_536))),
        upsert("a" * 1024, payload="x" * ((512 << 10) - 2)),
        upsert("a" * 1024, topics=["t" * 65_000], groups={"g": "x" * 65_000}),
        upsert("a" * 1024, numbers={"n" * 65_000: 1}, version=2**63 - 1),
    )
    assert 980_000 < max(len(key + value) for key, value in driver.state.items()) < MAX_RECORD_BYTES


def test_the_dimension_outlives_the_items():
    driver = Driver()
    driver.accept(upsert("a", [1, 0]), {"type": "delete", "id": "a"})
    driver.restart()
    assert driver.refuse(select(query=[1]))["code"] == "dimension_mismatch"


def test_the_logs_own_keys_are_passed_over():
    engine = Engine()
    engine.load([(b"\x00offset", b"12")])
    assert engine.feeds() == []


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        (b"home\x00h", b"\x96\x02", "format version 2"),
        (b"home\x00ia", b"\x99\x01\x00", "damaged"),
        (b"home\x00z", b"\x91\x01", "does not know"),
    ],
)
def test_an_unreadable_record_stops_the_load_and_names_its_feed(key, value, words):
    with pytest.raises(StateError, match=f'feed "home".*{words}'):
        Engine().load([(key, value)])
