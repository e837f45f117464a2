"""`serve`: run the daemon."""

import asyncio
import signal
import sys
from pathlib import Path

import click
import structlog

from online_submod_daemon.cli.options import Decorator
from online_submod_daemon.cli.options.kafka import kafka_serve_options
from online_submod_daemon.cli.options.limits import limit_options
from online_submod_daemon.http.access import Access
from online_submod_daemon.http.intake import HttpLimits
from online_submod_daemon.http.listener import Address, ListenError
from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.metrics import DEFAULT_MAX_FEEDS
from online_submod_daemon.process.logging_setup import configure_logging
from online_submod_daemon.process.secrets import read_privacy_key, read_server_tokens
from online_submod_daemon.protocol.limits import Limits

DEFAULTS = HttpLimits()


def _count(flag: str, default: int, meaning: str) -> Decorator:
    return click.option(
        flag, type=click.IntRange(min=1), metavar="N", default=default, help=meaning
    )


@click.command()
@click.option(
    "--listen",
    type=Address.parse,
    default="127.0.0.1:8321",
    metavar="HOST:PORT",
    help="Where HTTP listens. Beyond loopback it needs a token. Port 0 picks a free one.",
)
@click.option(
    "--state-dir",
    type=click.Path(file_okay=False, path_type=Path),
    default="online-submod-state",
    help="The embedded log's folder, or with Kafka, a cache.",
)
@kafka_serve_options
@click.option(
    "--replica", is_flag=True, help="Follow Kafka's state and answer sessionless selects."
)
@click.option(
    "--log-level",
    type=click.Choice(["debug", "info", "warning", "error"], case_sensitive=False),
    default="info",
    help="The least severe entries to write.",
)
@click.option(
    "--log-format",
    type=click.Choice(["auto", "json", "text"], case_sensitive=False),
    default="auto",
    help="auto is text on a terminal, and JSON elsewhere.",
)
@_count("--blas-threads", 1, "Threads for NumPy's BLAS.")
@_count("--max-body-bytes", DEFAULTS.max_body_bytes, "Bytes in one HTTP body.")
@_count("--max-body-events", DEFAULTS.max_body_events, "Events in one HTTP body.")
@_count("--max-pending-bytes", DEFAULTS.max_pending_bytes, "Bytes of unanswered HTTP requests.")
@_count("--max-metric-feeds", DEFAULT_MAX_FEEDS, "Feeds that get a metric label of their own.")
@limit_options
def serve(
    *,
    listen: Address,
    state_dir: Path,
    kafka: KafkaSettings | None,
    replica: bool,
    log_level: str,
    log_format: str,
    blas_threads: int,
    max_metric_feeds: int,
    limits: Limits,
    **http_limits: int,
) -> None:
    """Run the daemon: on Kafka with --bootstrap, otherwise on SQLite with events by HTTP.

    Secrets come from ONLINE_SUBMOD_TOKEN, ONLINE_SUBMOD_READ_TOKEN, ONLINE_SUBMOD_METRICS_TOKEN
    and ONLINE_SUBMOD_PRIVACY_KEY, or from the files that the same names with _FILE give.
    """
    if replica and kafka is None:
        raise click.UsageError("--replica follows Kafka, so it needs --bootstrap")
    access = Access(listen.host, *read_server_tokens())
    configure_logging(log_level, log_format)
    # The service installs its own handler later.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    # These are imported late, so that --help and a mistyped flag do not wait for Numba.
    from online_submod_daemon.process.compiling import compile_progress
    from online_submod_daemon.service import ServiceSettings, run_service

    settings = ServiceSettings(
        address=listen,
        access=access,
        state_dir=state_dir,
        kafka=kafka,
        replica=replica,
        limits=limits,
        http_limits=HttpLimits(**http_limits),
        max_metric_feeds=max_metric_feeds,
        blas_threads=blas_threads,
        privacy_key=read_privacy_key(),
    )
    try:
        with compile_progress(_log_compiling):
            asyncio.run(run_service(settings))
    except (LogError, ListenError) as error:
        raise click.ClickException(str(error)) from None


def _log_compiling(done: int, total: int) -> None:
    note = "this takes a few minutes, and later starts load them from the cache"
    structlog.get_logger().info("compiling_kernels", done=done, total=total, note=note)
