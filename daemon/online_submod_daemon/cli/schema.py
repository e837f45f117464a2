"""`schema`: print a description of the protocol."""

import json
from collections.abc import Callable

import click

from online_submod_daemon.http.openapi import openapi
from online_submod_daemon.protocol.events import Event
from online_submod_daemon.protocol.outputs import Answer, DeadLetter
from online_submod_daemon.protocol.schemas import Document, asyncapi, json_schema

# The document NAME is kept in the repository as schemas/NAME.json.
DOCUMENTS: dict[str, Callable[[], Document]] = {
    "events": lambda: json_schema(Event, "online-submod event"),
    "answers": lambda: json_schema(Answer, "online-submod answer"),
    "dead-letters": lambda: json_schema(DeadLetter, "online-submod dead letter"),
    "asyncapi": asyncapi,
    "openapi": openapi,
}


@click.command()
@click.argument("document", type=click.Choice(list(DOCUMENTS)), default="events")
def schema(document: str) -> None:
    """Print a JSON Schema, or the description of the topics (asyncapi) or routes (openapi)."""
    click.echo(json.dumps(DOCUMENTS[document](), indent=2))
