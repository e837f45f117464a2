"""`send`: load events or a catalogue into a daemon."""

import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from online_submod_daemon.cli.destination import chosen_broker, new_client, run, url_option
from online_submod_daemon.cli.kafka_options import kafka_options
from online_submod_daemon.client.client import DEFAULT_TIMEOUT_S
from online_submod_daemon.files.columns import Mapping
from online_submod_daemon.files.delivery import Delivery
from online_submod_daemon.files.source import FORMATS, Reading, open_file, open_standard_input
from online_submod_daemon.files.table import FileError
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


def _known_encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    try:
        "text".encode(name or "utf-8")
    except LookupError:
        raise click.BadParameter(f"{name!r} is not a known text encoding") from None
    return name


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@click.option("--feed", metavar="NAME", help="The catalogue's feed, or that of events with none.")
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
@click.option("--format", type=click.Choice(FORMATS), help="What FILE holds. [default: detected]")
@click.option(
    "--encoding",
    metavar="NAME",
    callback=_known_encoding,
    help="For a file with no byte-order mark. [default: utf-8]",
)
@click.option("--decimal", type=click.Choice(".,"), help="The decimal mark, if FILE leaves doubt.")
@click.option(
    "--date-order",
    type=click.Choice(["dmy", "mdy"]),
    help="Whether the day or the month is first, if FILE leaves doubt.",
)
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
    timeout: float,
    url: str | None,
    kafka: KafkaSettings | None,
    **options: Any,
) -> None:
    """Send FILE, or - for standard input, to a running daemon.

    FILE holds events as JSON, or a catalogue as CSV, TSV, JSON, JSON Lines, .npy, Parquet or
    lines of text. Decisions go to standard output. The exit status is 1 if any event is refused.
    """
    fields = {field: column for field in _FIELD_HELP if (column := options.pop(field))}
    if sum(map(bool, (fields.get("vector"), options["vectors"], embed))) > 1:
        raise click.UsageError("give only one of --vector, --vectors and --embed")
    mapping = Mapping(
        fields=fields, groups=group, labels=labels, numbers=number, payload=payload, embed=embed
    )
    reading = Reading(mapping=mapping, **options)
    name = "standard input" if file == "-" else click.format_filename(file)
    client = None if dry_run else new_client(url, kafka, timeout=timeout)
    delivery = Delivery(name, client, wait=dry_run or _is_served(chosen_broker(url, kafka)))
    with tempfile.TemporaryDirectory() as scratch:
        try:
            if file == "-" and reading.is_for_event_lines:
                run(delivery.stream(open_standard_input(reading.feed)))
            else:
                run(delivery.whole(open_file(_rereadable(file, Path(scratch)), reading)))
        except FileError as error:
            raise click.ClickException(f"{name}: {error}") from None
        except BrokenPipeError:
            raise
        except OSError as error:
            raise click.ClickException(f"{error.filename or name}: {error.strerror}") from None
    if delivery.refused:
        sys.exit(1)


def _is_served(broker: KafkaSettings | None) -> bool:
    """A catalogue may be loaded into Kafka before any daemon has started."""
    if broker is None:
        return True
    from online_submod_daemon.client.kafka import is_served  # HTTP needs no aiokafka.

    return run(is_served(broker))


def _rereadable(file: str, scratch: Path) -> Path:
    """A catalogue is read more than once, so what comes from a pipe is copied."""
    if file != "-" and Path(file).is_file():
        return Path(file)
    with click.open_file(file, "rb") as pipe, (scratch / "input").open("wb") as copy:
        shutil.copyfileobj(pipe, copy)
    return scratch / "input"
