"""JSON Schema and AsyncAPI descriptions, generated from the protocol's types."""

import inspect
from importlib.metadata import version
from typing import Any

import msgspec

from online_submod_daemon.protocol.events import EVENT_TYPES
from online_submod_daemon.protocol.outputs import (
    DeadLetter,
    Decision,
    Error,
    Experiment,
    History,
    Items,
)

Document = dict[str, Any]

_MESSAGES: dict[str, type] = {
    **EVENT_TYPES,
    "decision": Decision,
    "items": Items,
    "history": History,
    "experiment": Experiment,
    "error": Error,
    "deadLetter": DeadLetter,
}
# Each topic's action is the daemon's: it receives events, and sends the rest.
_TOPICS = {
    "events": ("receive", list(EVENT_TYPES), "The input. Each feed's events have one order."),
    "decisions": (
        "send",
        ["decision", "items", "history", "experiment", "error"],
        "One answer to each select, schedule and get. Read with isolation.level=read_committed.",
    ),
    "errors": ("send", ["deadLetter"], "Refused records, with their origin and the reason."),
    "requests": (
        "receive",
        ["select", "get"],
        "Gets, and selects without a session, for replicas to share.",
    ),
}


def json_schema(kind: Any, title: str) -> Document:
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": title,
        **portable(msgspec.json.schema(kind)),
    }


def info() -> Document:
    return {
        "title": "online-submod",
        "version": version("online-submod"),
        "description": "Real-time feed curation by submodular greedy selection.",
    }


def asyncapi() -> Document:
    payloads, schemas = msgspec.json.schema_components(
        _MESSAGES.values(), ref_template="#/components/schemas/{name}"
    )
    return {
        "asyncapi": "3.0.0",
        "info": info(),
        "defaultContentType": "application/json",
        "servers": {"kafka": {"host": "localhost:9092", "protocol": "kafka"}},
        "channels": {
            topic: {
                "address": f"{{prefix}}.{topic}",
                "description": description,
                "parameters": {"prefix": {"default": "submod", "description": "serve --prefix"}},
                "messages": {name: {"$ref": f"#/components/messages/{name}"} for name in names},
            }
            for topic, (_, names, description) in _TOPICS.items()
        },
        "operations": {
            action + topic.title(): {"action": action, "channel": {"$ref": f"#/channels/{topic}"}}
            for topic, (action, _, _) in _TOPICS.items()
        },
        "components": {
            "messages": {
                name: {
                    "summary": inspect.cleandoc(kind.__doc__ or "").partition("\n")[0],
                    "payload": payload,
                    "bindings": {"kafka": {"key": {"type": "string", "description": "The feed."}}},
                }
                for (name, kind), payload in zip(_MESSAGES.items(), payloads, strict=True)
            },
            "schemas": portable(schemas),
        },
    }


def portable(schema: Any) -> Any:
    """Drop OpenAPI's `discriminator`, which AsyncAPI and strict validators reject.

    Docstrings lose their indentation, as Python does for them from 3.13 on.
    """
    if isinstance(schema, list):
        return [portable(part) for part in schema]
    if isinstance(schema, dict):
        return {key: portable(value) for key, value in schema.items() if key != "discriminator"}
    return inspect.cleandoc(schema) if isinstance(schema, str) else schema
