"""The OpenAPI description, generated from the routes."""

from collections.abc import Iterator
from typing import Any

import msgspec

from online_submod_daemon.http.routes import JSON, REFUSALS, ROUTES, Route
from online_submod_daemon.http.shapes import RefusalBody
from online_submod_daemon.protocol.schemas import Document, info, portable


def openapi() -> Document:
    kinds: list[Any] = [RefusalBody]
    for route in ROUTES:
        kinds += [route.answer, route.body, *route.query.values()]
    generated, schemas = msgspec.json.schema_components(
        kinds, ref_template="#/components/schemas/{name}"
    )
    refusal, *others = portable(list(generated))
    route_schemas = iter(others)
    return {
        "openapi": "3.1.0",
        "info": info(),
        "servers": [{"url": "http://127.0.0.1:8321"}],
        "security": [{"token": []}, {}],  # A daemon on loopback may have no token.
        "paths": {
            route.path: {route.method.lower(): _operation(route, route_schemas, refusal)}
            for route in ROUTES
        },
        "components": {
            "schemas": portable(schemas),
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(route: Route, schemas: Iterator[Document], refusal: Document) -> Document:
    """Describe a route. `schemas` yields those of its answer, body and parameters, in order."""
    answer, body = next(schemas), next(schemas)
    operation: Document = {
        "operationId": route.name,
        "summary": route.summary,
        "parameters": [
            {"name": name, "in": "query", "required": name in route.required, "schema": schema}
            for name, schema in zip(route.query, schemas, strict=False)
        ],
        "responses": {
            "200": {"description": "Done.", "content": {route.media: {"schema": answer}}}
        },
    }
    for status in sorted({*route.refusals, *(() if route.is_open else (401, 403))}):
        content = {JSON: {"schema": refusal}}
        operation["responses"][str(status)] = {"description": REFUSALS[status], "content": content}
    if route.is_open:
        operation["security"] = []
    if route.body is not None:
        operation["requestBody"] = {"required": True, "content": {JSON: {"schema": body}}}
    return operation
