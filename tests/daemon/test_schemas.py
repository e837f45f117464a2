import json

import jsonschema
import msgspec
import pytest
from click.testing import CliRunner
from pydantic_asyncapi.v3 import AsyncAPI

from online_submod_daemon.cli import main
from online_submod_daemon.cli.schema import DOCUMENTS
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import Record
from online_submod_daemon.protocol.outputs import KafkaOrigin
from tests.support.commands import ROOT
from tests.support.events import event_stream

MALFORMED = [
    {"type": "upsert"},
    {"type": "upsrt", "id": "a"},
    {"type": "select", "k": 0},
    {"type": "select", "diversity": 2},
    {"type": "delete", "id": "a", "colour": "red"},
    {"type": "configure", "privacy": {"epsilon": 0}},
]


def stored(name):
    return json.loads((ROOT / f"schemas/{name}.json").read_text())


def validator(name):
    jsonschema.Draft202012Validator.check_schema(stored(name))
    return jsonschema.Draft202012Validator(stored(name))


def outcome_of(events):
    origin = KafkaOrigin("events", 0, 0)
    records = [Record(json.dumps(event).encode(), origin=origin) for event in events]
    return Engine(privacy_key=b"k" * 32).apply(records)


@pytest.mark.parametrize("name", DOCUMENTS)
def test_the_stored_file_is_current(name):
    printed = CliRunner().invoke(main, ["schema", name]).stdout
    assert json.loads(printed) == stored(name), f"online-submod schema {name} > schemas/{name}.json"


@pytest.mark.slow
def test_what_the_engine_takes_and_gives_fits_the_schemas():
    events = [*event_stream(seed=0, count=200, gets=True), *MALFORMED]
    outcome = outcome_of(events)
    refused = {output.index for output in outcome.outputs if output.kind == "error"}
    found = {
        "events": [event for index, event in enumerate(events) if index not in refused],
        "answers": [json.loads(output.value) for output in outcome.outputs],
        "dead-letters": json.loads(msgspec.json.encode(outcome.dead_letters)),
    }
    for name, values in found.items():
        check = validator(name).validate
        assert [check(value) for value in values]


@pytest.mark.slow
def test_the_schema_and_the_engine_refuse_the_same_forms():
    assert len(outcome_of(MALFORMED).dead_letters) == len(MALFORMED)
    assert not any(map(validator("events").is_valid, MALFORMED))


def test_asyncapi_is_valid_and_its_references_resolve():
    document = stored("asyncapi")
    for message in document["components"]["messages"].values():
        assert message.pop("bindings").keys() == {"kafka"}  # The model below lacks Kafka's.
    AsyncAPI.model_validate(document)
    for channel in document["channels"].values():
        for name, reference in channel["messages"].items():
            assert reference == {"$ref": f"#/components/messages/{name}"}
            payload = document["components"]["messages"][name]["payload"]
            fits = jsonschema.Draft7Validator(document | payload).is_valid
            assert fits({"type": "select", "k": 1}) == (name == "select")
