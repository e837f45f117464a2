"""`follow`: turn a Kafka topic that others write into a feed's items or feedback."""

import asyncio
import re
import signal
import sys
from contextlib import AsyncExitStack
from typing import Any

import click

from online_submod import InputError
from online_submod.inputs import embed
from online_submod_daemon.cli.options.files import cell_options, column_options, parse_reading
from online_submod_daemon.cli.options.interactions import log_options
from online_submod_daemon.cli.options.kafka import kafka_serve_options
from online_submod_daemon.client import ClientError
from online_submod_daemon.follow.changes import ReadFramed
from online_submod_daemon.follow.clicks import ClickTranslator
from online_submod_daemon.follow.follower import Follower
from online_submod_daemon.follow.items import ItemTranslator
from online_submod_daemon.follow.preview import preview
from online_submod_daemon.http.access import Access
from online_submod_daemon.http.listener import Address, ListenError, listen
from online_submod_daemon.http.scrape import serving_metrics
from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.process.logging_setup import configure_logging
from online_submod_daemon.process.secrets import read_secret, read_server_tokens
from online_submod_daemon.protocol.decoding import feed_name


@click.command()
@click.argument("topic")
@click.option("--feed", metavar="NAME", required=True, help="The feed that gets the events.")
@click.option(
    "--registry",
    metavar="URL",
    help="The schema registry. USER:PASSWORD comes from ONLINE_SUBMOD_REGISTRY_AUTH[_FILE].",
)
@click.option(
    "--registry-ca",
    type=click.Path(exists=True, dir_okay=False),
    help="PEM file of the authority that signs the registry.",
)
@click.option("--name", metavar="TEXT", help="Its name. A new one reads TOPIC from its start.")
@click.option("--moved-from", metavar="PREFIX", help="Resume at its offsets under that prefix.")
@click.option(
    "--metrics-listen",
    type=Address.parse,
    metavar="HOST:PORT",
    help="Where /metrics listens. Beyond loopback it needs ONLINE_SUBMOD_METRICS_TOKEN[_FILE].",
)
@click.option("--dry-run", is_flag=True, help="Print the events of what TOPIC holds, and stop.")
@column_options()
@log_options
@cell_options
@kafka_serve_options
def follow(
    *,
    topic: str,
    registry: str | None,
    registry_ca: str | None,
    name: str | None,
    moved_from: str | None,
    metrics_listen: Address | None,
    dry_run: bool,
    kafka: KafkaSettings | None,
    **options: Any,
) -> None:
    """Keep a feed in step with TOPIC, from where this last stopped.

    TOPIC holds JSON objects or Debezium's changes, or with --registry, Avro, Protobuf or JSON
    Schema. Its rows become items, and its deletes and tombstones remove them. With --user and
    --item it is a click stream, which becomes feedback. A COLUMN may be a path, such as
    source.name. A record that cannot be read goes to the errors topic.
    """
    reading, columns = parse_reading(options)
    if kafka is None:
        raise click.UsageError("follow reads Kafka, so it needs --bootstrap")
    if not re.fullmatch(r"[\w.-]{1,249}", topic, re.A):
        raise click.UsageError("a topic's name has 1 to 249 letters, digits, '.', '_' and '-'")
    if topic in map(kafka.topic, ("events", "errors")):
        raise click.UsageError(f"follow writes to {topic}, so it cannot read it")
    configure_logging("info", "auto")
    # The follower installs its own handler later.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        feed_name(reading.feed, None)
        if reading.mapping.embed:
            embed(["text"])  # A missing extra is reported before any record is read.
        given = topic, reading, _framed_reader(registry, registry_ca) if registry else None
        translator = ClickTranslator(*given, columns) if columns else ItemTranslator(*given)
        if dry_run:
            asyncio.run(preview(kafka, translator))
        else:
            asyncio.run(_run(Follower(kafka, translator, name, moved_from), metrics_listen))
    except (LogError, ClientError, InputError, ListenError) as error:
        raise click.ClickException(str(error)) from None


async def _run(follower: Follower, address: Address | None) -> None:
    async with AsyncExitStack() as held:
        if address is not None:
            access = Access(address.host, *read_server_tokens())
            has_token = bool(access.token or access.metrics_token)
            names = "--metrics-listen", "ONLINE_SUBMOD_METRICS_TOKEN"
            listener = held.enter_context(listen(address, has_token=has_token, names=names))
            await held.enter_async_context(
                serving_metrics(follower.metrics.render, listener, access)
            )
        await follower.run()


def _framed_reader(url: str, authority: str | None) -> ReadFramed:
    """Return the function that decodes a record with a schema from the registry at `url`."""
    credentials = read_secret("ONLINE_SUBMOD_REGISTRY_AUTH")
    if "@" in url or ":" not in (credentials or ":"):
        raise click.UsageError("give USER:PASSWORD in ONLINE_SUBMOD_REGISTRY_AUTH, not in the URL")
    if not all(re.match(r"\s*https?://[^/]", each) for each in url.split(",")):
        raise click.UsageError("--registry must be of the form http://HOST:8081")
    try:
        from online_submod_daemon.follow.registry import Registry
    except ImportError:
        raise click.ClickException(
            "--registry needs an extra: pip install 'online-submod[registry]'"
        ) from None
    try:
        return Registry(url, credentials, authority).read
    except OSError as error:
        raise click.ClickException(
            f"cannot read a PEM certificate from {authority}: {error}"
        ) from None
