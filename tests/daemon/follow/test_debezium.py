"""A real Debezium on a real PostgreSQL, followed into a real daemon."""

import json
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial

import numpy as np
import pytest

from online_submod.inputs import embed
from tests.support.daemon import wait_until
from tests.support.debezium import debezium, postgres
from tests.support.following import Follower

RANDOM = np.random.default_rng(0)
# Too large and too random to stay in their rows, so an update does not send them again.
VECTOR = RANDOM.normal(size=1024).round(4).tolist()
TEXT = RANDOM.bytes(6000).hex()
NOON = datetime(2024, 1, 31, 12, tzinfo=UTC).timestamp()

TABLE = """
CREATE TABLE articles (
    id int PRIMARY KEY, title text, text text, vector real[], score numeric(8, 2), price numeric,
    tags text[], author text, published_at timestamp, expires_at timestamptz, day date,
    edited timestamp(3), source jsonb
);
"""
INSERT = f"""
INSERT INTO articles VALUES (
    {{}}, 'Mill shuts', '{TEXT}', ARRAY{VECTOR}, 12.50, -3.14159, ARRAY['work', 'town, old'], 'Ann',
    '2024-01-31 12:00:00.25', '2130-01-31 13:00+01', '2024-01-31', '2024-01-31 12:00:00.5',
    jsonb_build_object('name', 'Echo')
);
"""
COLUMNS = "--number price --labels tags --group author --group source.name"
COLUMNS += " --payload title --payload text --payload day --payload edited"
EXPECTED = {
    "vector": VECTOR,
    "score": 12.5,
    "numbers": {"price": -3.14159},
    "groups": {"tags": ["work", "town, old"], "author": "Ann", "source.name": "Echo"},
    "cost": 1,
    "published_at": NOON + 0.25,
    "expires_at": datetime(2130, 1, 31, 12, tzinfo=UTC).timestamp(),
    "payload": {
        "title": "Mill shuts",
        "text": TEXT,
        "day": "2024-01-31",
        "edited": "2024-01-31T12:00:00.500000Z",
    },
}
CONVERTER = "org.apache.kafka.connect.json.JsonConverter"
CONNECTORS = {
    "wrapped": {"skipped.operations": "none"},
    "flat": {
        "transforms": "flatten",
        "transforms.flatten.type": "io.debezium.transforms.ExtractNewRecordState",
    },
    "bare": {
        **{f"{part}.converter": CONVERTER for part in ("key", "value")},
        **{f"{part}.converter.schemas.enable": "false" for part in ("key", "value")},
        "decimal.handling.mode": "string",
    },
}
# Without a schema, only the columns that feed a time are known to be times.
BARE = {"day": 19753, "edited": 1000 * NOON + 500}


@pytest.fixture(scope="module")
def database(served, kafka_jars, tmp_path_factory):
    """Row 1 is there before Debezium starts. Each connector feeds the feed of its name."""
    cluster, _ = served
    connectors = {cluster.topic(name): settings for name, settings in CONNECTORS.items()}
    with ExitStack() as held:
        database = held.enter_context(postgres())
        database.sql(TABLE + INSERT.format(1))
        folder = tmp_path_factory.mktemp("connect")
        held.enter_context(debezium(folder, cluster.bootstrap, database, connectors))
        for name in CONNECTORS:
            topic, embedding = (
                cluster.topic(f"{name}.public.articles"),
                "--embed title --embed text",
            )
            held.enter_context(Follower(topic, "--feed", name, *COLUMNS.split(), *cluster.flags))
        held.enter_context(Follower(topic, "--feed", "text", *embedding.split(), *cluster.flags))
        yield database


@pytest.fixture
def change(served, database):
    """Run statements, and return once every feed has their effect."""
    _, daemon = served

    def has_mark(feed, mark):
        [found] = daemon.post({"type": "get", "feed": feed, "ids": [mark]})
        return found["items"]

    def change(statements):
        mark = int(database.sql("SELECT txid_current()")) + 1000
        database.sql(f"{statements}; INSERT INTO articles (id, title) VALUES ({mark}, 'Mark')")
        for feed in (*CONNECTORS, "text"):
            wait_until(partial(has_mark, feed, mark), f"the feed {feed}")

    return change


def item(served, feed, id):
    [found] = served[1].post({"type": "get", "feed": feed, "ids": [id]})
    return found["items"][0]


def expected(feed, id, title="Mill shuts", **changes):
    payload = EXPECTED["payload"] | {"title": title} | (BARE if feed == "bare" else {})
    return EXPECTED | {"id": str(id), "payload": payload} | changes


def letters(served, feed):
    return [each["message"] for each in served[0].answers(0, "errors") if each["feed"] == feed]


def test_inserts_updates_and_deletes_show_in_selects(served, change):
    def selected():
        select = {"type": "select", "diversity": 0, "candidates": [1, 2, 3]}
        answers = served[1].post([select | {"feed": feed} for feed in CONNECTORS])
        [ids] = {"".join(each["id"] for each in answer["items"]) for answer in answers}
        return ids

    change(
        INSERT.format(2) + INSERT.format(3) + "UPDATE articles SET score = id WHERE id IN (2, 3)"
    )
    assert selected() == "132"
    change("UPDATE articles SET score = 99 WHERE id = 2")
    assert selected() == "213"
    change("DELETE FROM articles WHERE id = 2")
    assert selected() == "13"


def test_decimals_arrays_and_timestamps_have_their_values(served, change):
    change(INSERT.format(4))
    for feed in CONNECTORS:
        assert [item(served, feed, id) for id in (1, 4)] == [expected(feed, id) for id in (1, 4)]


def test_an_update_keeps_large_values_and_a_null_clears(served, change):
    change(INSERT.format(5))
    change("UPDATE articles SET title = 'Mill opens', score = NULL, price = NULL WHERE id = 5")
    sent = json.loads(served[0].records("bare.public.articles")[-2].value())["after"]
    assert (sent["vector"], sent["text"]) == (None, "__debezium_unavailable_value")
    for feed in CONNECTORS:
        cleared = {"numbers": {}} | item(served, feed, 5)
        assert cleared == expected(feed, 5, "Mill opens", score=0, numbers={})
    [vector] = embed([f"Mill opens\n{TEXT}"])
    np.testing.assert_allclose(item(served, "text", 5)["vector"], vector, atol=1e-6)


def test_a_new_key_needs_whole_rows_and_a_truncate_is_reported(served, change):
    change(INSERT.format(6) + INSERT.format(7) + "UPDATE articles SET id = 8 WHERE id = 6")
    change("ALTER TABLE articles REPLICA IDENTITY FULL; UPDATE articles SET id = 9 WHERE id = 7")
    for feed in CONNECTORS:
        [found] = served[1].post({"type": "get", "feed": feed, "ids": [6, 7, 9]})
        assert found["items"] == [expected(feed, 9)]
        [letter] = letters(served, feed)
        assert "the key changed" in letter
    change("TRUNCATE articles")
    assert "the table was truncated" in letters(served, "wrapped")[-1]
