"""`import`: load an exported file into a log."""

import asyncio
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

import click
from rich.filesize import decimal

from online_submod_daemon.cli.options.transfer import counted, feed_line, transfer_options
from online_submod_daemon.engine.shards.placement import home_partition
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.process.machine import default_state_bytes
from online_submod_daemon.protocol.limits import MAX_SHARDS, Limits
from online_submod_daemon.protocol.values import quote
from online_submod_daemon.transfer.file import open_export
from online_submod_daemon.transfer.rehearsal import Arrival, Import
from online_submod_daemon.transfer.to_embedded import import_embedded
from online_submod_daemon.transfer.to_kafka import import_kafka


@click.command("import")
@transfer_options
@click.option(
    "--partitions",
    type=click.IntRange(1, MAX_SHARDS),
    help="Partitions, if the topics are new. [default: the broker's]",
)
@click.option(
    "--shards",
    type=click.IntRange(1, MAX_SHARDS),
    help="Partitions that share each personal feed's users. [default: as exported]",
)
@click.option(
    "--replication-factor",
    type=click.IntRange(1, 32),
    help="The replication factor of new topics. [default: the broker's]",
)
@click.option(
    "--transaction-timeout",
    type=click.IntRange(1, 2_000_000),
    metavar="SECONDS",
    default=900,
    help="How long the writing may take. The brokers' transaction.max.timeout.ms caps it.",
)
def import_(
    *,
    file: Path,
    feed: str | None,
    log: Path | KafkaSettings,
    shards: int | None,
    transaction_timeout: int,
) -> None:
    """Load FILE, which export wrote, into --state-dir, or under --bootstrap and --prefix.

    Stop the destination's daemons first. The whole file is checked before anything is written,
    no feed is overwritten, and an import that is interrupted leaves nothing and can be run again.
    """
    with open_export(file) as opened:
        source = Import(opened, feed, shards)
        arrivals = source.rehearse()
        if isinstance(log, Path):
            residents, partitions, destination = import_embedded(source, arrivals, log), 1, str(log)
        else:
            importing = import_kafka(source, arrivals, log, transaction_timeout)
            residents, partitions = asyncio.run(importing)
            destination = f"{log.topic('state')}, which has {counted(partitions, 'partition')}"
    for each in arrivals:
        click.echo(_line(each, partitions))
    count = counted(sum(each.exists for each in arrivals), "feed")
    exported = datetime.fromtimestamp(opened.head.time, UTC)
    click.echo(f"Imported {count}, as of {exported:%Y-%m-%d %H:%M:%S} UTC, into {destination}")
    for note in _notes(arrivals, residents.feeds, partitions, is_local=isinstance(log, Path)):
        click.echo(note, err=True)


def _line(feed: Arrival, partitions: int) -> str:
    details = [counted(feed.items, "item"), f"about {decimal(feed.memory)} in memory"]
    if feed.private:
        details.append("private")
    if partitions > 1:
        home, shards = home_partition(feed.name, partitions), feed.settings.shards
        details.append(
            f"{shards} shards from partition {home}" if shards > 1 else f"partition {home}"
        )
    return feed_line(feed, *details)


def _notes(arrivals: list[Arrival], feeds: set[str], partitions: int, is_local: bool) -> list[str]:
    """Return the warnings about an import that has succeeded.

    Limits are not errors here: a daemon restores all stored state, and only refuses to grow it.
    """
    notes = []
    if any(each.private for each in arrivals):
        notes.append(
            "Private feeds need ONLINE_SUBMOD_PRIVACY_KEY, which is not in the file. After a move, "
            "keep the old key. If the feeds went on after the export, what they spent since is "
            "forgotten: make a new key, and see docs/guides/back-up-and-move.md."
        )
    for each in arrivals:
        if each.users.unplaced and each.settings.shards > 1 and not is_local:
            notes.append(
                f"Feed {quote(each.name)} has {each.users.unplaced:,} histories from a release "
                "without shards. Every shard keeps a copy of each until its user comes back."
            )
    most = max(Counter(home_partition(name, partitions) for name in feeds).values(), default=0)
    if most >= Limits().max_feeds:
        notes.append(
            f"Warning: one partition has {most:,} feeds. Daemons serve them all, but refuse new "
            "ones there unless --max-feeds is above that."
        )
    if is_local and (memory := sum(each.memory for each in arrivals)) > default_state_bytes():
        notes.append(
            f"Warning: these feeds count about {decimal(memory)}, which is above this machine's "
            "default --max-memory-bytes. A daemon here may refuse growth, or run out of memory."
        )
    return notes
