import json

import pytest

from online_submod_daemon.protocol.decoding import home_feed
from online_submod_daemon.protocol.limits import Limits
from tests.support.engine import Driver, as_base64, record, select, upsert

NAN = float("nan")


@pytest.fixture
def driver():
    driver = Driver()
    driver.accept(upsert("a", [1, 0, 0]))
    return driver


def nested(levels):
    return b'{"type":"upsert","id":"a","payload":' + b"[" * levels + b"]" * levels + b"}"


REFUSALS = [
    (None, "malformed_json", "send delete"),
    (b"", "malformed_json", "empty"),
    (b"null", "malformed_json", "must be an object, not null"),
    (b"[]", "malformed_json", "must be an object, not a list"),
    (b'{"type":"upsert","id":', "malformed_json", "ends too soon"),
    (b"{'type':'upsert'}", "malformed_json", "byte 1"),
    (b'{"type":"upsert","id":"caf\xe9"}', "malformed_json", "not UTF-8 (byte 26)"),
    (b'{"type":"upsert","id":"a","payload":"caf\xe9"}', "malformed_json", "not UTF-8"),
    (b'{"type":"upsert","id":"\\ud800"}', "malformed_json", "surrogate"),
    ('{"type":"select"}'.encode("utf-16"), "malformed_json", "UTF-16"),
    (nested(64), "limit_exceeded", "max_depth"),
    (nested(200_000), "limit_exceeded", "max_depth"),
    (upsert("a", payload="x" * 2**20), "limit_exceeded", "max_event_bytes"),
    (upsert("a", payload="x" * 2**18), "limit_exceeded", "max_payload_bytes"),
    ({"id": "a"}, "missing_field", "needs a type"),
    ({"type": "upsert"}, "missing_field", "needs the field id"),
    ({"type": "upsrt", "id": "a"}, "unknown_type", 'did you mean "upsert"'),
    ({"type": "SELECT"}, "unknown_type", 'did you mean "select"'),
    ({"type": "xyz"}, "unknown_type", "use one of upsert, delete"),
    (select(diversty=1), "unknown_field", 'did you mean "diversity"'),
    (select(limit=3), "unknown_field", 'did you mean "k"'),
    (upsert("a", embedding=[1]), "unknown_field", 'did you mean "vector"'),
    ({"type": "configure", "privacy": {"epsilom": 1}}, "unknown_field", 'mean "epsilon"'),
    (select(objective="logdt"), "invalid_value", 'did you mean "logdet"'),
    (upsert(True), "invalid_value", "not a boolean"),
    (upsert(1.5), "invalid_value", "not a decimal number"),
    (upsert(""), "invalid_value", "id is empty"),
    (upsert("é" * 513), "limit_exceeded", "1024 bytes"),
    (upsert("a", feed=""), "invalid_value", "empty"),
    (upsert("a", feed="a\x00b"), "invalid_value", "control"),
    (upsert("a", feed="f" * 256), "limit_exceeded", "255 bytes"),
    (upsert("a", score=True), "invalid_value", "score must be a number, not a boolean"),
    (upsert("a", score="3"), "invalid_value", "score must be a number, not text"),
    (upsert("a", score=NAN), "out_of_range", "score holds NaN"),
    (upsert("a", cost=-1), "out_of_range", "cost must be at least 0"),
    (upsert("a", topics={"x": 1.5}), "out_of_range", "at most 1"),
    (upsert("a", topics=list(range(20_000))), "limit_exceeded", "topics take more"),
    (upsert("a", ts="yesterday"), "invalid_value", "ISO 8601"),
    (upsert("a", expires_at=1_800_000_000_000), "out_of_range", "milliseconds"),
    (upsert("a", [0, 0, 0]), "invalid_vector", "zero"),
    (upsert("a", [1, NAN, 0]), "invalid_vector", "NaN"),
    (upsert("a", [1, float("inf"), 0]), "invalid_vector", "infinity"),
    (upsert("a", [1, 1e300, 0]), "invalid_vector", "vector"),
    (upsert("a", [True, False, True]), "invalid_vector", "not a boolean"),
    (upsert("a", [[1, 0, 0]]), "invalid_vector", "not a list"),
    (upsert("a", []), "invalid_vector", "empty"),
    (upsert("a", as_base64([1, NAN, 0])), "invalid_vector", "NaN"),
    (upsert("a", "not base64!"), "invalid_vector", "base64"),
    (upsert("a", "AAAAAAAA"), "invalid_vector", "6 bytes"),
    (upsert("a", [1, 0]), "dimension_mismatch", "vector has 2 numbers; feed default uses 3"),
    (upsert("a", [1] * 8193, feed="new"), "limit_exceeded", "max_dimensions"),
    (select(query=[1, 0]), "dimension_mismatch", "query has 2 numbers; feed default uses 3"),
    (select(query=[0, 0, 0]), "invalid_vector", "zero"),
    (select(k=0), "out_of_range", "k must be at least 1"),
    (select(k=True), "invalid_value", "not a boolean"),
    (select(k=1001), "limit_exceeded", "max_k"),
    (select(diversity=1.01), "out_of_range", "at most 1"),
    (select(budget=-1), "out_of_range", "at least 0"),
    (select(max_per_group={"author": -1}), "out_of_range", "at least 0"),
    ({"type": "feedback", "likes": []}, "unknown_field", 'did you mean "liked"'),
    ({"type": "schedule", "k": 1001}, "limit_exceeded", "max_k"),
    ({"type": "feedback", "user": "u"}, "missing_field", "liked, topics or clicked"),
]


@pytest.mark.parametrize(("event", "code", "words"), REFUSALS, ids=range(len(REFUSALS)))
def test_a_refusal_names_its_cause_and_changes_nothing(driver, event, code, words):
    error = driver.refuse(event, timestamp=1000)
    assert error["code"] == code
    assert words in error["message"]


@pytest.mark.parametrize(
    "value",
    [
        b'{"type":"select","feed":"home","request_id":7,"k":"ten"}',
        b'{"query":[NaN],"type":"select","feed":"home","request_id":"7"}',
        b'{"type":"select","feed":"home","request_id":"7","query":[1,',
        b'{"type":"selct","feed":"home","request_id":"7"}',
        b'{"type":"schedule","exclude":["\xff"],"feed":"home","request_id":"7"}',
        b'{"filter":{"feed":"x","request_id":"y"},"type":"select","request_id":7,"feed":"home",}',
        b'{"x":' + b"[" * 5000 + b"]" * 5000 + b',"type":"select","feed":"home","request_id":"7"}',
        json.dumps(select(feed="home", request_id="7", exclude=["x" * 2**20])).encode(),
    ],
    ids=range(8),
)
def test_a_refused_request_is_answered_under_its_feed_and_id(driver, value):
    error = driver.refuse(value)
    assert (error["feed"], error["request_id"]) == ("home", "7")
    assert home_feed(value, b"elsewhere") == "home"


@pytest.mark.parametrize(
    ("fields", "key", "feed"),
    [
        ({"feed": "home"}, b"other", "home"),
        ({"feed": "home"}, b"\xff", "home"),
        ({"feed": 12}, None, "12"),
        ({"feed": None}, "café".encode(), "café"),
        ({}, b"", "default"),
        ({}, None, "default"),
    ],
)
def test_the_feed_is_the_field_else_the_key_else_the_default(fields, key, feed):
    request = record(select(**fields), key=key)
    (decision,) = Driver().apply([request])
    assert (decision["type"], decision["feed"]) == ("decision", feed)
    assert home_feed(request.value, key) == feed


def test_a_key_that_is_not_text_names_no_feed():
    (error,) = Driver().apply([record(select(), key=b"\xff")])
    assert (error["feed"], error["code"]) == ("default", "invalid_value")


@pytest.mark.parametrize(
    "value",
    [
        b'{"type":"feedback","user":"SECRET","liked":{"SECRET":7},"request_id":"SECRET"}',
        b'{"type":"feedback","user":"SECRET","liked":{"SECRET":NaN}}',
        b'{"type":"feedback","SECRET":1}',
        b'{"type":"feedback","ts":"SECRET","liked":[]}',
        b'{"type":"feedback","topics":["SECRET"',
        b'{"type":"fedback","user":"SECRET","request_id":"SECRET"}',
        b'{"liked":["SECRET"]}',
    ],
)
def test_no_refusal_repeats_feedback(driver, value):
    error = driver.refuse(value)
    assert "SECRET" not in repr((error, driver.outcome.dead_letters))


def test_a_dead_letter_holds_the_start_of_other_records(driver):
    driver.refuse(upsert("a", [1], payload="x" * 100_000))
    (letter,) = driver.outcome.dead_letters
    assert letter.record.startswith('{"type": "upsert"')
    assert letter.truncated
    assert len(letter.record) < 20_000


def test_nesting_up_to_the_limit_and_brackets_in_text_are_accepted(driver):
    driver.accept(nested(63), upsert("a", payload='\\"' + "[" * 500))


def test_a_byte_order_mark_before_a_record_is_passed_over(driver):
    assert driver.ask(b'\xef\xbb\xbf{"type":"select"}')["type"] == "decision"


@pytest.mark.parametrize("limit", [{"max_k": 0}, {"max_decision_bytes": 2**21}])
def test_limits_are_checked(limit):
    with pytest.raises(ValueError, match=next(iter(limit))):
        Limits(**limit)
