"""What each kind of record becomes. test_debezium.py has those of a real Debezium."""

import calendar
import json
import sys
from datetime import date, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from online_submod_daemon.files.interactions.actions import NamedActions, Ratings
from online_submod_daemon.files.interactions.reading import LogColumns
from online_submod_daemon.files.source import Reading
from online_submod_daemon.follow.clicks import ClickTranslator
from online_submod_daemon.follow.items import ItemTranslator
from online_submod_daemon.logs.base import LogError
from tests.support.catalog_files import read
from tests.support.commands import ROOT, run
from tests.support.following import record, translated

LARGE = "__debezium_unavailable_value"
NOON = 1_706_702_400  # 31 January 2024.


def change(op, after=None, before=None, key=None, **options):
    return record({"op": op, "before": before, "after": after}, key, **options)


def kinds(batch):
    return [(event["type"], event["id"]) for event in batch.events]


def test_a_record_becomes_what_send_makes_of_the_same_row(tmp_path):
    row = {"Sku": 7, "title": "Mill", "by": {"name": "Ann"}, "tags": "a|b", "price": "2,5"}
    row |= {"score": 3, "published_at": "31 Jan 2024", "topics": ["x"]}
    mapping = {"groups": ["by.name"], "labels": ["tags"], "numbers": ["price"]}
    mapping["fields"] = {"id": "sku"}
    sent, _ = read(tmp_path / "a.json", json.dumps([row]), **mapping)
    assert translated(row, **mapping).events == sent


def test_a_null_clears_its_field_and_a_column_that_is_left_out_keeps_it():
    nulls = dict.fromkeys(["score", "cost", "topics", "expires_at", "title", "by", "vector"])
    cleared, kept = translated(
        {"id": 1} | nulls, {"id": 1}, groups=["by"], payload=["title"]
    ).events
    assert kept == {"type": "upsert", "id": "1"}
    empty = {"score": 0, "cost": 1, "topics": [], "expires_at": None, "groups": {}, "payload": {}}
    assert cleared == kept | empty


@pytest.mark.parametrize(
    ("key", "id"),
    [
        (b"007", "007"),
        ("a", "a"),
        ({"sku": 7}, "7"),
        (b"Struct{sku=7}", "7"),
        ({"shop": 1, "sku": "a"}, '[1,"a"]'),
    ],
)
def test_without_an_id_the_key_is_one(key, id):
    batch = translated(record({"title": "A"}, key), record(None, key))
    assert kinds(batch) == [("upsert", id), ("delete", id)]


def test_a_delete_and_its_tombstone_are_one_delete():
    key, other = {"id": 0}, {"id": 1}
    rewritten = record({"id": 2, "__deleted": "true"})
    records = change("d", before=key, key=key), record(None, key), record(None, other), rewritten
    assert kinds(translated(*records)) == [("delete", "0"), ("delete", "1"), ("delete", "2")]


def test_a_value_of_null_is_a_tombstone():
    key = {"id": 1}
    batch = translated(record(b"null", key), record(None, key), record(b" null\n", b"a"))
    assert (kinds(batch), batch.letters) == ([("delete", "1"), ("delete", "a")], [])


@pytest.mark.parametrize(
    ("deleted", "options"),
    [
        (change("d", before={"id": 0}), {}),
        (change("d", before={"id": 0}, key=b"0"), {}),
        (record({"id": 0, "__deleted": "true"}), {}),
        (change("d", None, {"n": 5, "id": 0, "title": "A"}, {"n": 5}), {}),
        (change("d", None, {"n": 5, "sku": 0, "vector": [1]}, {"n": 5}), {"fields": {"id": "sku"}}),
    ],
)
def test_an_id_of_0_is_deleted_and_a_tombstone_without_a_key_is_no_fault(deleted, options):
    batch = translated(deleted, record(None, deleted.key), **options)
    assert (kinds(batch), batch.letters) == ([("delete", "0")], [])


def test_an_id_that_changes_from_0_leaves_no_item_behind():
    batch = translated(change("u", {"id": 1}, {"id": 0}))
    assert kinds(batch) == [("delete", "0"), ("upsert", "1")]


def test_rows_with_neither_a_key_nor_an_id_are_known_by_their_text():
    old, new = {"title": "Old"}, {"title": "New"}
    records = change("c", old), change("u", new, old), change("d", before=new), record(None)
    batch = translated(*records, embed=["title"])
    first, second = (event["id"] for event in translated(old, new, embed=["title"]).events)
    expected = [("upsert", first), ("delete", first), ("upsert", second), ("delete", second)]
    assert (kinds(batch), batch.letters) == (expected, [])


def mongodb(op, key, after=None, has_schema=False, **more):
    """As Debezium's manual shows them: the key's id and the document are JSON inside a text."""
    value = {"op": op, "before": None, "after": after and json.dumps(after), **more}
    value["source"] = {"connector": "mongodb"}
    if has_schema:
        fields = [{"field": "after", "type": "string", "name": "io.debezium.data.Json"}]
        value = {"schema": {"type": "struct", "fields": fields}, "payload": value}
    return record(value, {"id": json.dumps(key)})


@pytest.mark.parametrize("has_schema", [True, False])
@pytest.mark.parametrize(
    ("stored", "key", "column", "id"),
    [
        ("alien", "alien", None, "alien"),
        ('a "b"', 'a "b"', "_id", 'a "b"'),
        (7, 7, None, "7"),
        ({"$oid": "65ba"}, {"$oid": "65ba"}, "_id.$oid", "65ba"),
        ({"$oid": "65ba"}, {"$oid": "65ba"}, None, "65ba"),
        ({"$numberLong": "7"}, 7, None, "7"),
        ({"$numberLong": "7"}, 7, "_id.$numberLong", "7"),
        ({"shop": 1, "sku": "a"}, {"shop": 1, "sku": "a"}, "_id.sku", "a"),
    ],
)
def test_mongodb_deletes_what_it_inserted(stored, key, column, id, has_schema):
    insert = mongodb("c", key, {"_id": stored, "title": "Alien"}, has_schema)
    records = insert, mongodb("d", key, None, has_schema), insert, record(None, insert.key)
    batch = translated(*records, fields={"id": column} if column else {})
    assert (kinds(batch), batch.letters) == ([("upsert", id), ("delete", id)] * 2, [])


def test_an_update_of_mongodb_needs_its_document():
    batch = translated(mongodb("u", "a", updateDescription={"updatedFields": '{"score": 2}'}))
    assert (batch.events, "capture.mode" in batch.letters[0].message) == ([], True)


def test_a_table_s_id_keeps_its_quotes():
    key = {"id": '"alien"'}
    known = record({"op": "d", "before": None, "source": {"connector": "postgresql"}}, key)
    assert kinds(translated(change("d", before=key, key=key), known)) == [("delete", '"alien"')] * 2


def test_an_id_that_is_not_the_key_needs_whole_rows():
    key, named = {"id": 1}, {"fields": {"id": "code"}}
    batch = translated(change("d", before={"id": 1, "code": 0}, key=key), **named)
    assert (batch.events, "REPLICA IDENTITY FULL" in batch.letters[0].message) == ([], True)
    moved = change("u", {"code": 6}, {"code": 5}, key)
    batch = translated(moved, change("d", before={"code": 6}, key=key), record(None, key), **named)
    assert kinds(batch) == [("delete", "5"), ("upsert", "6"), ("delete", "6")]
    assert batch.letters == []


@pytest.mark.parametrize("vector", [None, LARGE, [float(byte) for byte in LARGE.encode()]])
def test_what_was_not_sent_is_left_as_it_is(vector):
    row = {"id": 1, "vector": vector, "text": LARGE, "tags": [LARGE], "by": "Ann", "score": 2}
    batch = translated(change("u", row | {"feed": LARGE}), groups=["by"], labels=["tags"])
    assert batch.events == [{"type": "upsert", "id": "1", "score": 2}]
    assert any("groups was left as it is" in note for note in batch.remarks)


def test_large_text_is_completed_from_the_payload_or_else_not_embedded():
    whole, both = {"id": 1, "title": "New", "text": "Long"}, {"embed": ["title", "text"]}
    update, earlier = change("u", whole | {"text": LARGE}), whole | {"title": "Old"}
    [expected] = translated(whole, **both).events
    assert translated(update, **both).wanted == {"1"}
    assert translated(update, payloads={"1": earlier}, **both).events == [expected]
    assert translated(earlier, update, **both).events[1] == expected
    unknown = translated(update, payloads={"1": LARGE}, **both)
    assert unknown.events == [{"type": "upsert", "id": "1"}]
    [event] = translated(update, payload=["title"], **both).events
    assert event == {"type": "upsert", "id": "1", "payload": {"title": "New"}}


def test_a_row_that_loses_its_text_or_its_vector():
    batch = translated(change("u", {"id": 1, "title": None}), embed=["title"])
    assert batch.events == [{"type": "update", "id": "1", "payload": {}}]
    assert "no text to embed" in batch.letters[0].message
    batch = translated(change("u", {"id": 1, "vector": None}, {"id": 1, "vector": [1]}))
    assert kinds(batch) == [("delete", "1"), ("upsert", "1")]


@pytest.mark.parametrize("count", [19753, *((NOON - 43_200) * 1000**n for n in range(4))])
def test_without_a_schema_the_size_of_a_time_tells_its_unit(count):
    [event] = translated(change("c", {"id": 1, "published_at": count})).events
    assert event["published_at"] == NOON - 43_200


@pytest.mark.parametrize("column", ["published_at", "expires_at"])
@pytest.mark.parametrize("day", [date(2024, 1, 31), date(1600, 1, 1), date(9999, 12, 31)])
def test_a_count_of_days_is_read_in_an_envelope_and_else_refused(column, day):
    row = {"id": 1, column: (day - date(1970, 1, 1)).days}
    batch = translated(row, change("c", row))
    assert [event[column] for event in batch.events] == [calendar.timegm(day.timetuple())]
    [letter] = batch.letters
    assert (letter.origin.offset, "count of days" in letter.message) == (0, True)


def test_a_click_s_count_of_days_is_not_put_in_1970():
    clicks = ClickTranslator("rows", Reading(feed="home"), None, LogColumns("who", "sku", "at"))
    click = {"who": "ann", "sku": 1, "at": 19753}
    batch = translated(click, change("c", click), click | {"at": 20240131120000}, translator=clicks)
    assert [event["ts"] for event in batch.events] == [NOON - 43_200, NOON]
    assert "count of days" in batch.letters[0].message
    assert "19753" not in batch.letters[0].message


@pytest.mark.parametrize(
    ("cell", "moment"),
    [
        ("2024-01-31Z", "2024-01-31T00:00Z"),
        ("2024-01-31+01:00", "2024-01-30T23:00Z"),
        ("2024-01-31-05:30", "2024-01-31T05:30Z"),
        ("infinity", "9999-01-01T00:00Z"),
    ],
)
def test_times_as_debezium_spells_them(cell, moment):
    [event] = translated({"id": 1, "expires_at": cell}).events
    assert event["expires_at"] == datetime.fromisoformat(moment).timestamp()


@pytest.mark.parametrize(
    ("kind", "value", "expected"),
    [
        ({"name": "io.debezium.time.NanoTimestamp"}, NOON * 10**9, "2024-01-31T12:00:00Z"),
        ({"name": "org.apache.kafka.connect.data.Date"}, -1, "1969-12-31"),
        ({"name": "io.debezium.time.ZonedTimestamp"}, "infinity", "9999-01-01T00:00:00Z"),
        ({"name": "io.debezium.data.DoubleVector", "items": {"type": "double"}}, [0.5], [0.5]),
        ({"name": "my.own.Date"}, 7, 7),
    ],
)
def test_logical_types(kind, value, expected):
    schema = {"type": "struct", "fields": [kind | {"field": "x"}]}
    [event] = translated({"schema": schema, "payload": {"id": 1, "x": value}}, payload=["x"]).events
    assert event["payload"] == {"x": expected}


@pytest.mark.parametrize(
    ("bad", "code", "cause"),
    [
        (record(b"{"), "malformed_json", "cannot be read as JSON"),
        (record([1]), "malformed_json", "not an object"),
        (record(b"\0\0\0"), "invalid_value", "names no schema"),
        (record(None, bytes(7) + b"\7"), "invalid_value", "the key is not text"),
        (record(None, b"\xff"), "malformed_json", "the key is not text"),
        (record(b"[" * 100_000), "malformed_json", "nested too deeply"),
        (record({"schema": {"fields": [1]}, "payload": {}}), "malformed_json", "cannot be read"),
        (record(None), "invalid_value", "the delete has no 'id'"),
        (record({"id": 1, "score": "high"}), "invalid_value", "'high' is not a number"),
        (record({"id": 1, "title": "x" * 100_000}), "limit_exceeded", "the events topic takes"),
        (change("t"), "unsupported", "truncated"),
    ],
)
def test_a_bad_record_spoils_only_itself(bad, code, cause):
    batch = translated({"id": "a"}, bad, {"id": "b"})
    assert kinds(batch) == [("upsert", "a"), ("upsert", "b")]
    [letter] = batch.letters
    assert (letter.code, letter.origin.partition, letter.origin.offset) == (code, 3, 1)
    assert letter.message.startswith("rows partition 3 offset 1")
    assert cause in letter.message


WORDS = "id op after before schema payload fields name vector score by n"
NAMES = st.sampled_from(WORDS.split())
VALUES = st.recursive(
    st.none() | st.integers() | st.floats() | st.sampled_from(["u", "d", "", "1", LARGE, True]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner, max_size=4),
)


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.dictionaries(NAMES, VALUES), VALUES)
def test_any_record_gives_an_event_or_a_letter_and_trips_no_bug(value, key):
    batch = translated(record(value, key), groups=["by.name"], fields={"published_at": "n"})
    assert batch.events or batch.letters


def test_a_bug_spoils_no_record_and_quotes_none():
    class Faulty(ItemTranslator):
        def events(self, change, where, batch):
            raise KeyError(change.row["id"])

    with pytest.raises(LogError, match=r"offset 0 tripped a bug.*KeyError in events") as raised:
        translated({"id": "secret"}, translator=Faulty("rows", Reading(feed="home"), None))
    assert "secret" not in str(raised.value)


def test_a_missing_registry_spoils_no_record():
    with pytest.raises(LogError, match=r"offset 1: the value .* give --registry"):
        translated({"id": "a"}, record(b"\0\0\0\0\1x"))


@pytest.mark.slow
def test_a_missing_model_spoils_no_record():
    program = """import sys; sys.modules["wordllama"] = None
from tests.support.following import translated
translated({"id": 1, "title": "Mill"}, embed=["title"])"""
    done = run(sys.executable, "-c", program, cwd=ROOT, status=1)
    assert "LogError: embedding needs an extra" in done.stderr


def test_json_needs_no_schema_though_a_header_of_apicurio_names_one():
    batch = translated(record({"id": 1}, headers=[("apicurio.value.globalId", bytes(8))]))
    assert kinds(batch) == [("upsert", "1")]


def test_a_stream_of_actions_needs_no_times_and_no_word_quotes_an_unknown_one():
    actions = NamedActions("did", {"buy": 1, "search": None})
    clicks = ClickTranslator(
        "rows", Reading(feed="home"), None, LogColumns("who", "sku", None, actions)
    )
    words = ("Buy", "seen", "search", "secret-action", None)
    rows = ({"who": "secret-user", "sku": "secret|item", "did": word} for word in words)
    batch = translated(*rows, translator=clicks)
    start = {"type": "feedback", "user": "secret-user"}
    ids = ["secret|item"]
    assert batch.events == [start | {"actions": {"buy": ids}}, start | {"seen": ids}]
    assert batch.counts == {"records": 5, "feedback": 2, "refused": 1, "left_out": 2}
    assert "'did' holds an action that --strength does not name" in batch.letters[0].message
    assert "secret" not in repr([batch.letters, *batch.remarks])
    assert clicks.settings["personal"] == {"actions": {"buy": 1}}


def test_a_rating_that_is_changed_is_the_user_s_later_word():
    columns = LogColumns("who", "sku", None, Ratings("stars", 4, 2))
    clicks, row = (
        ClickTranslator("rows", Reading(feed="home"), None, columns),
        {"who": "ann", "sku": "a"},
    )
    changes = change("c", row | {"stars": 4.5}), change("u", row | {"stars": 1})
    batch = translated(*changes, change("d", before=row | {"stars": 1}), translator=clicks)
    start = {"type": "feedback", "user": "ann"}
    assert batch.events == [start | {"liked": ["a"]}, start | {"disliked": ["a"]}]


def test_clicks_become_feedback_and_no_word_quotes_them():
    clicks = ClickTranslator("rows", Reading(feed="home"), None, LogColumns("who.id", "sku", "at"))
    click = {"who": {"id": "secret-user"}, "SKU": "secret-item", "at": NOON * 1000}
    bad = [click | {"at": "secret-day"}, click | {"SKU": ["secret-item"]}, record(b'{"secret')]
    others = [click | {"who": None}, change("u", click), record(None, b"secret-key")]
    batch = translated(click, change("c", click), *bad, *others, translator=clicks)
    feedback = {"type": "feedback", "ts": NOON, "user": "secret-user", "liked": ["secret-item"]}
    assert batch.events == [feedback] * 2
    assert batch.counts == {"records": 8, "feedback": 2, "refused": 3, "left_out": 3}
    assert "'at'" in batch.letters[0].message
    assert "secret" not in repr([batch.letters, *batch.remarks])
