import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from online_submod_daemon.http.body import split_events
from online_submod_daemon.logs.base import TooLarge

AWKWARD_TEXT = st.text('{}[],"\\\n é\u2028', max_size=6)
VALUES = st.recursive(
    st.none() | st.integers(-9, 9) | st.just(float("inf")) | AWKWARD_TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(AWKWARD_TEXT, inner, max_size=3),
    max_leaves=6,
)
EVENTS = st.lists(st.dictionaries(AWKWARD_TEXT, VALUES, max_size=3), min_size=1, max_size=4)


def dumps(value, **options):
    return json.dumps(value, ensure_ascii=False, **options)


LAYOUTS = [
    dumps,
    lambda events: dumps(events, indent=2),
    lambda events: "\n".join(map(dumps, events)),
    lambda events: "\r\n" + "\r\n\r\n".join(map(dumps, events)) + "\r\n",
    lambda events: "\n".join(dumps(event, indent=2) for event in events),
]


@pytest.mark.slow
@settings(max_examples=300, deadline=None, derandomize=True)
@given(EVENTS, st.sampled_from(LAYOUTS), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_every_layout_gives_the_same_events(events, layout, encoding):
    pieces = split_events(layout(events).encode(encoding), max_events=10)
    assert [json.loads(piece.decode()) for piece in pieces] == events


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.text('{}[],"\\\n a', max_size=30).map(str.encode))
def test_any_bytes_are_cut_into_parts_of_themselves(body):
    assert all(piece and piece in body for piece in split_events(body, max_events=100))


@pytest.mark.parametrize(
    ("body", "pieces"),
    [
        (b" \r\n", []),
        (b"[]", []),
        (b'{"a": \n{"b":1}\n{"c":2}', [b'{"a":', b'{"b":1}', b'{"c":2}']),
        (b'{"a":"x\n{"b":1}\n"}', [b'{"a":"x', b'{"b":1}', b'"}']),
        (b'oops\n{"b":1}', [b"oops", b'{"b":1}']),
        (b'[1]\n{"b":1}', [b"[1]", b'{"b":1}']),
        (b'[{"a":NaN}, 7, {"b":"]"},]', [b'{"a":NaN}', b"7", b'{"b":"]"}']),
        (b'[\n{"a":1},\n{"b":1}\n', [b'[\n{"a":1},\n{"b":1}']),
        (b'{\n  "a": 1,\n  "b":', [b'{\n  "a": 1,\n  "b":']),
        (b"\xff\xfe{", [b"\xff\xfe{"]),
    ],
)
def test_a_flaw_costs_only_its_own_event(body, pieces):
    assert split_events(body, max_events=10) == pieces


def test_an_event_too_deep_to_parse_leaves_its_neighbours():
    deep = b"[" * 100_000 + b"]" * 100_000
    assert split_events(b'[{"a":1},%b,{"b":2}]' % deep, 10) == [b'{"a":1}', deep, b'{"b":2}']


@pytest.mark.parametrize("body", [b"[1,2,3]", b"[NaN,2,3]", b"1\n2\n3", b"{\n}\n{\n}\n{\n}"])
def test_too_many_events_are_refused(body):
    assert len(split_events(body, max_events=3)) == 3
    with pytest.raises(TooLarge, match="more than 2 events"):
        split_events(body, max_events=2)
