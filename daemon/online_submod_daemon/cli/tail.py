"""`tail`: watch decisions as they are committed."""

import sys
from contextlib import suppress

import click
import msgspec

from online_submod_daemon.cli.options.destination import new_client, run, url_option
from online_submod_daemon.cli.options.kafka import kafka_options
from online_submod_daemon.client import Client
from online_submod_daemon.logs.kafka.settings import KafkaSettings


@click.command()
@click.option("--feed", metavar="NAME", help="Only this feed's decisions.")
@click.option("--from-start", is_flag=True, help="Begin with the oldest that Kafka still holds.")
@click.option(
    "--count", type=click.IntRange(min=1), metavar="N", help="Stop after this many decisions."
)
@url_option
@kafka_options
def tail(
    feed: str | None,
    from_start: bool,
    count: int | None,
    url: str | None,
    kafka: KafkaSettings | None,
) -> None:
    """Print decisions as JSON Lines until interrupted.

    With --bootstrap these are all committed decisions. Otherwise they are those that one daemon
    gives over HTTP.
    """
    with suppress(KeyboardInterrupt):
        run(_print_decisions(new_client(url, kafka, feed=feed), from_start, count))


async def _print_decisions(client: Client, from_start: bool, count: int | None) -> None:
    async with client, client.watch(from_start=from_start) as decisions:
        click.echo("Watching for decisions", err=True)
        printed = 0
        async for decision in decisions:
            sys.stdout.buffer.write(msgspec.json.encode(decision) + b"\n")
            sys.stdout.buffer.flush()
            printed += 1
            if printed == count:
                return
