"""Decodes logical types: only its schema says that "BOI=" is the decimal 12.50.

Kafka Connect and Debezium name the type in each dialect of schema: Connect's own, Avro and JSON
Schema.
"""

import base64
import contextlib
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any

import msgspec

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NEVER, _ALWAYS = (datetime(year, 1, 1, tzinfo=UTC) for year in (9999, 1))
_NANOSECONDS = {
    "Date": 86_400 * 10**9,
    "Timestamp": 10**6,
    "MicroTimestamp": 10**3,
    "NanoTimestamp": 1,
}
_MOST_DIGITS = 131_072  # Of a numeric in PostgreSQL.
_VENDORS = ("io.debezium.", "org.apache.kafka.connect.")


def typed(value: Any, schema: Any, named: Mapping[str, Any]) -> Any:
    """Decode every logical type in `value`. `named` has the Avro types that `schema` refers to."""
    if isinstance(schema, str):
        schema = named.get(schema)
    if value is None or not schema or schema is True:
        return value
    if branches := schema if isinstance(schema, list) else schema.get("oneOf"):
        branches = [each for each in branches if each not in ("null", {"type": "null"})]
        return typed(value, branches[0], named) if len(branches) == 1 else value
    name = str(schema.get("connect.name") or schema.get("title") or schema.get("name"))
    if name.startswith(_VENDORS):
        value = logical(value, name.rpartition(".")[2], schema)
    if isinstance(value, list) and not (value and isinstance(value[0], float)):
        return [typed(each, schema.get("items"), named) for each in value]
    if isinstance(value, dict) and (fields := _fields(schema)):
        return {key: typed(each, fields.get(key), named) for key, each in value.items()}
    return value


def _fields(schema: dict[str, Any]) -> dict[str, Any]:
    return schema.get("properties") or dict(
        (each["field"], each) if "field" in each else (each["name"], each["type"])
        for each in schema.get("fields", ())
    )


def logical(value: Any, name: str, schema: dict[str, Any]) -> Any:
    """Decode one value of the type `name`, given without its vendor. May raise `ValueError`."""
    match name, value:
        case "Decimal", str() | bytes():
            return decimal(
                value, (schema.get("parameters") or schema["connect.parameters"])["scale"]
            )
        case "VariableScaleDecimal", {"value": str() | bytes() as unscaled, "scale": int(scale)}:
            return decimal(unscaled, scale)
        case _, int() if name in _NANOSECONDS:
            try:
                moment = _EPOCH + timedelta(microseconds=value * _NANOSECONDS[name] // 1000)
            except OverflowError:  # PostgreSQL's infinity.
                moment = _NEVER if value > 0 else _ALWAYS
            return moment.date() if name == "Date" else moment
        case "ZonedTimestamp", "infinity" | "-infinity":
            return _NEVER if value == "infinity" else _ALWAYS
        case "Json", str():
            with contextlib.suppress(ValueError):  # The placeholder of a large value is not JSON.
                return msgspec.json.decode(value)
    return value


def decimal(unscaled: str | bytes, scale: int | str) -> Decimal:
    """Decode a decimal from a big-endian two's complement integer, which JSON has in base64."""
    raw = base64.b64decode(unscaled, validate=True) if isinstance(unscaled, str) else unscaled
    if abs(int(scale)) > _MOST_DIGITS:
        raise ValueError("no database has a decimal of that scale")
    return Decimal(f"{int.from_bytes(raw, signed=True)}E{-int(scale)}")
