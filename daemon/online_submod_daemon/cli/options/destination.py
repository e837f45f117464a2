"""The flags by which `send`, `tail` and `demo` find a daemon that is already running."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

import click

from online_submod_daemon.cli.options import is_on_command_line
from online_submod_daemon.client import Client, ClientError
from online_submod_daemon.client.http import DEFAULT_URL
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.process.logging_setup import configure_logging
from online_submod_daemon.process.secrets import read_token

Result = TypeVar("Result")

url_option = click.option(
    "--url",
    metavar="URL",
    help=f"The daemon. Its token comes from ONLINE_SUBMOD_TOKEN[_FILE]. [default: {DEFAULT_URL}]",
)


def chosen_broker(url: str | None, kafka: KafkaSettings | None) -> KafkaSettings | None:
    """Return the broker to use, or None for HTTP. If both are set, a flag overrides a variable."""
    if url and kafka:
        source = click.get_current_context().get_parameter_source
        if source("url") == source("bootstrap"):
            raise click.UsageError("give --url or --bootstrap, not both")
        if is_on_command_line("url"):
            return None
    return kafka


def new_client(url: str | None, kafka: KafkaSettings | None, **options: Any) -> Client:
    """Return a Kafka client if a broker is chosen, and otherwise an HTTP client."""
    if broker := chosen_broker(url, kafka):
        return Client.kafka(broker, **options)
    return Client.http(url or DEFAULT_URL, token=read_token(), **options)


def run(work: Coroutine[Any, Any, Result]) -> Result:
    """Run a command's body, and report a failure to reach the daemon in one line."""
    configure_logging("warning", "text")  # Warnings, such as a lost broker, go to standard error.
    try:
        return asyncio.run(work)
    except ClientError as error:
        raise click.ClickException(str(error)) from None
