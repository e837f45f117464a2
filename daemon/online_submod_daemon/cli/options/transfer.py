"""What `export` and `import` share: the flags that name a log, error handling and output."""

import functools
from pathlib import Path
from typing import Any

import click
from rich.filesize import decimal

from online_submod import InputError
from online_submod_daemon.cli.options import Command, is_on_command_line
from online_submod_daemon.cli.options.kafka import kafka_options
from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.process.logging_setup import configure_logging
from online_submod_daemon.process.signals import stopping_like_ctrl_c
from online_submod_daemon.protocol.decoding import feed_name
from online_submod_daemon.transfer import TransferError
from online_submod_daemon.transfer.tally import FeedTotals

_ONLY_FOR_KAFKA = ("prefix", "partitions", "replication_factor", "transaction_timeout")


def transfer_options(command: Command) -> Command:
    """Add FILE, --feed and the flags that name a log. The command gets `log`: a folder or Kafka."""

    @click.argument("file", type=click.Path(dir_okay=False, readable=False, path_type=Path))
    @click.option("--feed", metavar="NAME", type=_feed, help="Only this feed. [default: all]")
    @click.option(
        "--state-dir",
        type=click.Path(file_okay=False, path_type=Path),
        default="online-submod-state",
        help="The embedded log's folder.",
    )
    @kafka_options
    @functools.wraps(command)
    def with_log(file: Path, state_dir: Path, kafka: KafkaSettings | None, **options: Any) -> None:
        if str(file) == "-":
            raise click.UsageError("FILE must be a file, and not standard input or output")
        log = _chosen_log(state_dir, kafka)
        configure_logging("warning", "text")
        try:
            # On SIGTERM too, a partial file must be removed, or the transaction aborted.
            with stopping_like_ctrl_c("SIGTERM"):
                command(file=file, log=log, **options)
        except (TransferError, LogError) as error:
            raise click.ClickException(str(error)) from None

    return with_log


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def feed_line(feed: FeedTotals, *details: str) -> str:
    if not feed.exists:
        return f"{feed.name}: dropped, and only its privacy ledger is left"
    facts = [counted(feed.records, "record"), decimal(feed.nbytes), *details]
    return f"{feed.name}: {', '.join(facts)}"


def _feed(name: str) -> str:
    try:
        return feed_name(name, None)
    except InputError as error:
        raise ValueError(str(error)) from None


def _chosen_log(state_dir: Path, kafka: KafkaSettings | None) -> Path | KafkaSettings:
    """Choose the log. A flag overrides a variable.

    If variables name both, Kafka is the log, because the folder is then only a daemon's cache.
    """
    if kafka is not None and not is_on_command_line("state_dir"):
        return kafka
    if is_on_command_line("bootstrap"):
        raise click.UsageError("give --state-dir or --bootstrap, not both")
    for name in _ONLY_FOR_KAFKA:
        if is_on_command_line(name):
            raise click.UsageError(f"--{name.replace('_', '-')} goes only with --bootstrap")
    return state_dir
