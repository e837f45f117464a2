"""`send`: load events, a catalogue or an interaction log into a daemon."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from online_submod_daemon.cli.destination import chosen_broker, new_client, run, url_option
from online_submod_daemon.cli.file_options import (
    log_options,
    read_with_progress,
    reading_options,
    reported,
    rereadable,
    shown_name,
)
from online_submod_daemon.cli.kafka_options import kafka_options
from online_submod_daemon.client.client import DEFAULT_TIMEOUT_S
from online_submod_daemon.files.backfill import Backfill
from online_submod_daemon.files.columns import Mapping
from online_submod_daemon.files.contacts import Columns
from online_submod_daemon.files.delivery import Delivery
from online_submod_daemon.files.source import Reading, open_file, open_standard_input
from online_submod_daemon.logs.kafka.settings import KafkaSettings

_FIELD_HELP = {
    "id": "Ids.",
    "vector": "Vectors, or a pattern such as 'dim*' for one column per number.",
    "score": "Scores.",
    "topics": "Topics, as a list or separated by | ; or a comma.",
    "cost": "Prices or durations.",
    "expires_at": "Times of expiry.",
    "published_at": "Times of publication.",
}


def _field_options(command: Callable[..., None]) -> Callable[..., None]:
    for field, meaning in reversed(_FIELD_HELP.items()):
        flag = f"--{field.replace('_', '-')}"
        option = click.option(flag, metavar="COLUMN", help=f"{meaning} [default: {field}]")
        command = option(command)
    return command


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@click.option("--feed", metavar="NAME", help="FILE's feed, or that of events with none.")
@click.option("--dry-run", is_flag=True, help="Print the events as JSON Lines, and send nothing.")
@_field_options
@click.option(
    "--group", metavar="COLUMN", multiple=True, help="One label, such as an author. Repeats."
)
@click.option(
    "--labels", metavar="COLUMN", multiple=True, help="Several labels a cell, as a|b. Repeats."
)
@click.option("--number", metavar="COLUMN", multiple=True, help="Numbers to filter by. Repeats.")
@click.option(
    "--payload",
    metavar="COLUMN",
    multiple=True,
    help="Comes back with the item. Repeats. [default: payload, or title, name, headline, text]",
)
@click.option(
    "--embed", metavar="COLUMN", multiple=True, help="Text to make the vector from. Repeats."
)
@click.option(
    "--vectors",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A .npy file with one vector for each row of FILE.",
)
@log_options(required=False)
@click.option(
    "--personal/--no-personal",
    default=None,
    help="Make the log's feed personal first. [default: if it has no items]",
)
@click.option(
    "--add-items/--no-add-items",
    default=None,
    help="Make every item of the log live. [default: if the feed is personal and has none]",
)
@reading_options
@click.option(
    "--timeout",
    type=click.FloatRange(0, min_open=True),
    metavar="SECONDS",
    default=4 * DEFAULT_TIMEOUT_S,
    help="How long to wait for the daemon to confirm a batch.",
)
@url_option
@kafka_options
def send(
    *,
    file: str,
    dry_run: bool,
    group: tuple[str, ...],
    labels: tuple[str, ...],
    number: tuple[str, ...],
    payload: tuple[str, ...],
    embed: tuple[str, ...],
    visit: float,
    personal: bool | None,
    add_items: bool | None,
    timeout: float,
    url: str | None,
    kafka: KafkaSettings | None,
    **options: Any,
) -> None:
    """Send FILE, or - for standard input, to a running daemon.

    FILE holds events as JSON, or a catalogue as CSV, TSV, JSON, JSON Lines, .npy, Parquet or
    lines of text. With --user, --item and --time it is an interaction log, which is sent as
    feedback in time order. Decisions go to standard output. The exit status is 1 if any event is
    refused.
    """
    columns = Columns(*(options.pop(name) for name in Columns._fields))
    fields = {field: column for field in _FIELD_HELP if (column := options.pop(field))}
    if sum(map(bool, (fields.get("vector"), options["vectors"], embed))) > 1:
        raise click.UsageError("give only one of --vector, --vectors and --embed")
    mapping = Mapping(
        fields=fields, groups=group, labels=labels, numbers=number, payload=payload, embed=embed
    )
    reading = Reading(mapping=mapping, **options)
    if any(columns) and not all(columns):
        raise click.UsageError("a log needs all of --user, --item and --time")
    if any(columns) and reading.names_columns:
        raise click.UsageError("a log has only --user, --item and --time; send its catalogue apart")
    if not any(columns) and (personal, add_items) != (None, None):
        raise click.UsageError("--personal and --add-items need --user, --item and --time")
    client = None if dry_run else new_client(url, kafka, timeout=timeout)
    delivery = Delivery(
        shown_name(file), client, wait=dry_run or _is_served(chosen_broker(url, kafka))
    )
    with reported(file):
        if any(columns):
            log = read_with_progress(file, columns, reading)
            run(Backfill(delivery, log, visit, reading.feed).send(personal, add_items))
        elif file == "-" and reading.is_for_event_lines:
            run(delivery.stream(open_standard_input(reading.feed)))
        else:
            with rereadable(file) as path:
                run(delivery.whole(open_file(path, reading)))
    if delivery.refused:
        sys.exit(1)


def _is_served(broker: KafkaSettings | None) -> bool:
    """A catalogue may be loaded into Kafka before any daemon has started."""
    if broker is None:
        return True
    from online_submod_daemon.client.kafka import is_served  # HTTP needs no aiokafka.

    return run(is_served(broker))
