"""`schema`: print a description of the protocol."""

import json

import click

from online_submod_daemon.schemas import DOCUMENTS


@click.command()
@click.argument("document", type=click.Choice(list(DOCUMENTS)), default="events")
def schema(document: str) -> None:
    """Print the JSON Schema of events, answers or dead letters, or the AsyncAPI description."""
    click.echo(json.dumps(DOCUMENTS[document](), indent=2))
