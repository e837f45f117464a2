"""`send`: load events, a catalogue or an interaction log into a daemon."""

import sys
from typing import Any

import click

from online_submod_daemon.cli.options.destination import chosen_broker, new_client, run, url_option
from online_submod_daemon.cli.options.files import (
    column_options,
    parse_reading,
    read_with_progress,
    reading_options,
    reporting_file_errors,
    rereadable,
    shown_name,
    vectors_option,
)
from online_submod_daemon.cli.options.interactions import log_options, visit_option
from online_submod_daemon.cli.options.kafka import kafka_options
from online_submod_daemon.client.client import DEFAULT_TIMEOUT_S
from online_submod_daemon.files.delivery import Delivery
from online_submod_daemon.files.interactions.backfill import Backfill
from online_submod_daemon.files.source import open_file, open_standard_input
from online_submod_daemon.logs.kafka.settings import KafkaSettings


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@click.option(
    "--feed", metavar="NAME", help="The feed to load, and that of events which name none."
)
@click.option("--dry-run", is_flag=True, help="Print the events as JSON Lines, and send nothing.")
@column_options()
@vectors_option
@log_options
@visit_option
@click.option(
    "--personal/--no-personal",
    default=None,
    help="Make the log's feed personal first. "
    "[default: if it has no items, or with --action or --rating]",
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
    help="How long to wait for the daemon to start, and to confirm a batch.",
)
@url_option
@kafka_options
def send(
    *,
    file: str,
    dry_run: bool,
    visit: float,
    personal: bool | None,
    add_items: bool | None,
    timeout: float,
    url: str | None,
    kafka: KafkaSettings | None,
    **options: Any,
) -> None:
    """Send FILE, or - for standard input, to a running daemon.

    FILE holds events as JSON, or a catalogue as CSV, TSV, JSON, JSON Lines, .xlsx, .npy, Parquet or
    lines of text. With --user and --item it is an interaction log, which is sent as
    feedback in time order. A COLUMN may be a path, such as source.name. Decisions go to standard
    output. The exit status is 1 if any event is refused.
    """
    reading, columns = parse_reading(options)
    if columns is None and (personal, add_items) != (None, None):
        raise click.UsageError("--personal and --add-items need --user and --item")
    client = None if dry_run else new_client(url, kafka, timeout=timeout)
    delivery = Delivery(
        shown_name(file), client, wait=dry_run or _is_served(chosen_broker(url, kafka))
    )
    with reporting_file_errors(file):
        if columns:
            log = read_with_progress(file, columns, reading)
            backfill = Backfill(delivery, log, visit, reading.feed, columns.actions)
            run(backfill.send(personal, add_items))
        elif file == "-" and reading.is_for_event_lines:
            run(delivery.stream(open_standard_input(reading.feed, delivery.say)))
        else:
            with rereadable(file) as path:
                run(delivery.spool_and_send(open_file(path, reading)))
    if delivery.refused:
        sys.exit(1)


def _is_served(broker: KafkaSettings | None) -> bool:
    """Whether a daemon will answer. Events may be sent to Kafka before any daemon has started."""
    if broker is None:
        return True
    from online_submod_daemon.client.kafka import is_served  # HTTP needs no aiokafka.

    return run(is_served(broker))
