"""`export`: write stored state to a file."""

from pathlib import Path

import click

from online_submod_daemon.cli.options.transfer import counted, feed_line, transfer_options
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.transfer.exporting import export_embedded, export_kafka


@click.command()
@transfer_options
def export(*, file: Path, feed: str | None, log: Path | KafkaSettings) -> None:
    """Write the state in --state-dir, or under --bootstrap and --prefix, to FILE.

    Daemons may go on running: the file holds one consistent moment of each feed. It includes
    histories and private feedback, so only its owner can read it. It does not include
    ONLINE_SUBMOD_PRIVACY_KEY.
    """
    if isinstance(log, Path):
        source, feeds, unapplied = str(log), export_embedded(log, feed, file), 0
    else:
        source, (feeds, unapplied) = log.topic("state"), export_kafka(log, feed, file)
    for each in feeds:
        click.echo(feed_line(each))
    count = counted(sum(each.exists for each in feeds), "feed")
    click.echo(f"Exported {count} from {source} to {file}")
    if unapplied:
        click.echo(
            f"Warning: the file lacks {counted(unapplied, 'event')} that Kafka has accepted and no "
            "daemon had applied. For a move, stop the producers, let the daemons catch up, and "
            "export again.",
            err=True,
        )
