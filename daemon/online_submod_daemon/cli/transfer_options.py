"""What `export` and `import` share: which log they mean, and how they end and report."""

import functools
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource
from rich.filesize import decimal

from online_submod import InputError
from online_submod_daemon.cli.kafka_options import Command, kafka_options
from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.process.logging_setup import configure_logging
from online_submod_daemon.protocol.decoding import feed_name
from online_submod_daemon.transfer import TransferError
from online_submod_daemon.transfer.tally import Tally

_ONLY_FOR_KAFKA = ("prefix", "partitions", "replication_factor", "transaction_timeout")


def transfer_options(command: Command) -> Command:
    """Add FILE, --feed and the flags that name a log. `log` is a folder, or Kafka's settings."""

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
            with _stopping_like_ctrl_c():
                command(file=file, log=log, **options)
        except (TransferError, LogError) as error:
            raise click.ClickException(str(error)) from None

    return with_log


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def feed_line(feed: Tally, *details: str) -> str:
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
    """A flag beats a variable. Where variables name both, the folder is a daemon's cache."""
    source: Callable[[str], object] = click.get_current_context().get_parameter_source
    if kafka is not None and source("state_dir") is not ParameterSource.COMMANDLINE:
        return kafka
    if source("bootstrap") is ParameterSource.COMMANDLINE:
        raise click.UsageError("give --state-dir or --bootstrap, not both")
    for name in _ONLY_FOR_KAFKA:
        if source(name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"--{name.replace('_', '-')} goes only with --bootstrap")
    return state_dir


@contextmanager
def _stopping_like_ctrl_c() -> Iterator[None]:
    """SIGTERM too must remove a partial file, or abort a transaction."""
    earlier = {
        # A shell starts background jobs with SIGINT ignored.
        signal.SIGINT: signal.signal(signal.SIGINT, signal.default_int_handler),
        signal.SIGTERM: signal.signal(
            signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT)
        ),
    }
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
