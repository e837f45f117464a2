"""Describes what the product offers: Python names, flags, fields, routes and metrics.

Whatever may grow is described as an object, since a comparison lets an object gain keys.
"""

import importlib
import inspect
import json
from collections.abc import Mapping
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import click
import numpy as np
from click.testing import CliRunner
from prometheus_client.metrics import MetricWrapperBase
from prometheus_client.parser import text_string_to_metric_families

import online_submod as osm
from online_submod_daemon import client
from online_submod_daemon.cli import main
from online_submod_daemon.metrics import Metrics
from tests.support.daemon import wait_until

ROUTES = [
    "/",
    "/healthz",
    "/metrics",
    "/readyz",
    "/v1/decisions",
    "/v1/events",
    "/v1/feeds",
    "/v1/preview",
]
_PROTOCOLS = {"__len__", "__iter__", "__contains__", "__aenter__", "__aexit__"}
_VECTORS = [[1, 0, 0], [1, 1, 0], [0, 1, 1], [0, 0, 1]]


def python_name(path):
    """Describe a function, a class or a registry, given as `module:name`."""
    module, name = path.split(":")
    value = getattr(importlib.import_module(module), name)
    if isinstance(value, Mapping):
        return {"keys": dict.fromkeys(value)}
    if hasattr(value, "__origin__"):  # An alias of a type.
        return {}
    if not inspect.isclass(value):
        return _signature(value)
    inherited = {name for base in value.__mro__ if _is_builtin(base) for name in dir(base)}
    names = {*dir(value), *dir(_instance(value)), *inspect.get_annotations(value)} - inherited
    return {
        "bases": {base.__name__: None for base in value.__mro__[1:-1] if _is_offered(base)},
        "call": _constructor(value),
        "members": {
            name: _member(value, name)
            for name in sorted(names)
            if not name.startswith("_") or name in _PROTOCOLS
        },
    }


def _is_builtin(kind):
    return kind.__module__ == "builtins"


def _is_offered(kind):
    return _is_builtin(kind) or kind.__name__ in (*osm.__all__, *client.__all__)


def _instance(kind):
    """An object of the class, for the attributes that only a constructor sets."""
    error = client.Error(feed="f", request_id=None, code="c", message="m")
    arguments = {
        "Catalog": (),
        "ClickLearner": (osm.Catalog(),),
        "HadamardIPE": (np.eye(2),),
        "IPE": (np.eye(2),),
        "InputError": ("code", "message"),
        "Ledger": (1.0,),
        "OnlineGreedy": (osm.Catalog(),),
        "QuantizedIPE": (np.eye(2),),
        "Refused": (error,),
    }.get(kind.__name__)
    return kind if arguments is None else kind(*arguments)


def _constructor(kind):
    if inspect.isfunction(kind.__init__):
        return _signature(kind.__init__)
    return None if issubclass(kind, Exception) else _signature(kind)


def _member(kind, name):
    member = getattr(kind, name, None)
    if inspect.isfunction(member) or inspect.ismethod(member):
        return _signature(member)
    return {"settable": True} if isinstance(member, property) and member.fset else {}


def _signature(function):
    """`positions` and `keywords` say how each parameter may be passed, and give its default."""
    positions, keywords, required, variadic = {}, {}, [], {}
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            if "Unpack" not in str(parameter.annotation):  # `calls.every_keyword` tries those.
                variadic[parameter.kind.name] = None
            continue
        if parameter.kind != parameter.KEYWORD_ONLY:
            positions[parameter.name] = place
        if parameter.default is parameter.empty:
            required.append(parameter.name)
        if parameter.kind != parameter.POSITIONAL_ONLY:
            keywords[parameter.name] = (
                {} if parameter.name in required else {"default": _spelt(parameter.default)}
            )
    described = {"positions": positions, "keywords": keywords, "variadic": variadic}
    return {name: part for name, part in described.items() if part} | {
        "required": required,
        "async": inspect.iscoroutinefunction(function),
    }


def _spelt(default):
    """A function's text holds its address, and a request's holds every field that it has."""
    return (
        type(default).__name__ if callable(default) or hasattr(default, "given") else repr(default)
    )


def commands():
    context = click.Context(main)
    named = {name: main.get_command(context, name) for name in main.list_commands(context)}
    return {name: _parameters(command) for name, command in {"": main, **named}.items()}


def _parameters(command):
    described = {}
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for parameter in command.params:
        info = parameter.to_info_dict()
        facts = {name: info.get(name) for name in ("envvar", "required", "multiple", "is_flag")}
        default = info["default"]
        facts["default"] = None if default is None or callable(default) else str(default)
        if choices := info["type"].get("choices"):
            facts["choices"] = dict.fromkeys(choices)
        if parameter in arguments:
            described[f"argument {arguments.index(parameter) + 1}"] = facts
        else:
            described |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], facts)
    return described


def fields():
    """The fields of each event, answer and dead letter, from `online-submod schema`."""
    described = {}
    for document in ("events", "answers", "dead-letters"):
        schema = json.loads(CliRunner().invoke(main, ["schema", document]).stdout)
        described[document] = _fields(schema, schema["$defs"])
    return described


def _fields(schema, definitions):
    """Nested field names. A tagged object stands under its tag, whatever its class is called."""
    if "$ref" in schema:
        return _fields(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    if properties := schema.get("properties"):
        named = {name: _fields(each, definitions) for name, each in properties.items()}
        tags = (properties.get("type") or properties.get("log") or {}).get("enum")
        return {tags[0]: named} if tags else named
    found = {}
    for part in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), schema.get("items")):
        found |= _fields(part, definitions) if part else {}
    return found


def served(daemon):
    """Routes with their methods, the fields of the views, and metrics with their labels."""
    feed = {"feed": "surface"}
    events = [{"type": "configure", "index": "lsh"}]
    events += [{"type": "upsert", "id": n, "vector": row} for n, row in enumerate(_VECTORS)]
    events += [{"type": "select"}, {"type": "select", "k": 0}, {"type": "schedule"}]
    events += [{"type": "feedback", "liked": [1]}] * 60
    daemon.post([event | feed for event in events])
    private = {"type": "configure", "privacy": {"epsilon": 1, "method": "greedy"}}
    daemon.post(private | {"feed": "surface-private"})
    return {
        "routes": {route: _methods(daemon, route) for route in ROUTES},
        "/v1/feeds": _keys(_summary(daemon, "surface", "surface-private")),
        "/v1/preview": _keys(daemon.request("/v1/preview?feed=surface&k=2&like=0").json()),
        "metrics": _metrics(daemon),
    }


def _summary(daemon, feed, latest):
    def current():  # A busy daemon answers with the last summaries that it saw.
        by_name = {each["name"]: each for each in daemon.request(f"/v1/feeds?curve={feed}").json()}
        return latest in by_name and by_name[feed]

    return wait_until(current, f"a summary of {feed}")


def _methods(daemon, route):
    """A route lists its methods when it refuses another."""
    address = urlsplit(daemon.url)
    with closing(HTTPConnection(address.hostname, address.port)) as connection:
        connection.request("PATCH", route)
        return dict.fromkeys(connection.getresponse().getheader("Allow", "").split(","))


def _keys(value):
    if isinstance(value, list):
        return _keys(value[-1]) if value else {}
    return {key: _keys(each) for key, each in value.items()} if isinstance(value, dict) else {}


def _metrics(daemon):
    # Only a daemon on Kafka gives some metrics a sample, and with it their labels.
    declared = {
        metric._name: metric._labelnames
        for metric in vars(Metrics()).values()
        if isinstance(metric, MetricWrapperBase)
    }
    described = {}
    for family in text_string_to_metric_families(daemon.request("/metrics").body.decode()):
        if family.name.startswith("online_submod_") and not family.name.endswith("_created"):
            labels = {label for sample in family.samples for label in sample.labels}
            labels = labels or declared.get(family.name, ())
            described[family.name] = {"type": family.type, "labels": sorted(labels)}
    return described
