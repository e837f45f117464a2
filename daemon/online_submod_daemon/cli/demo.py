"""`demo`: MovieLens through a running daemon."""

import functools
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import urlencode

import click
from rich.console import Console
from threadpoolctl import threadpool_limits

from online_submod_daemon.cli.options import is_on_command_line
from online_submod_daemon.cli.options.destination import new_client, run, url_option
from online_submod_daemon.cli.options.kafka import kafka_options
from online_submod_daemon.client import Client
from online_submod_daemon.client.http import open_http
from online_submod_daemon.demo import DemoError, movielens
from online_submod_daemon.demo.events import FEED
from online_submod_daemon.demo.process import child_daemon
from online_submod_daemon.demo.tour import VIEWERS, Tour
from online_submod_daemon.demo.traffic import Traffic
from online_submod_daemon.local_kafka import KafkaUnavailable, LocalKafka
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.process.secrets import read_token
from online_submod_daemon.process.signals import stopping_like_ctrl_c
from online_submod_daemon.process.terminal import new_console

_TIMEOUT_S = 120
_POSITIVE = click.FloatRange(0, min_open=True)


@click.command()
@click.option(
    "--kafka", "own_broker", is_flag=True, help="Go through Apache Kafka. Needs Java and Maven."
)
@click.option("--serve", is_flag=True, help="Keep serving the live page until interrupted.")
@click.option(
    "--listen", default="127.0.0.1:8321", metavar="HOST:PORT", help="Where --serve listens."
)
@click.option(
    "--traffic",
    is_flag=True,
    help="Start nothing, and keep sending to the daemon at --url or --bootstrap.",
)
@click.option(
    "--rate",
    type=_POSITIVE,
    metavar="N",
    default=100,
    help="The events a second that --traffic sends.",
)
@click.option(
    "--duration",
    type=_POSITIVE,
    metavar="SECONDS",
    help="How long --traffic runs. [default: never]",
)
@url_option
@kafka_options
def demo(
    *,
    own_broker: bool,
    serve: bool,
    listen: str,
    traffic: bool,
    rate: float,
    duration: float | None,
    url: str | None,
    kafka: KafkaSettings | None,
) -> None:
    """Stream MovieLens through a daemon, and show personal, learnt and curated lists.

    The daemon is started in a temporary folder, and stopped at the end.
    """
    if traffic:
        _forbid("does not go with --traffic", "own_broker", "serve", "listen")
    else:
        _forbid("needs --traffic", "rate", "duration", "url", "bootstrap")
    if not serve:
        _forbid("needs --serve", "listen")
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    console = new_console()
    try:
        with (
            stopping_like_ctrl_c("SIGTERM", "SIGHUP"),  # The child processes must be stopped too.
            threadpool_limits(1),  # The daemon needs the other cores while it starts.
        ):
            if traffic:
                client = new_client(url, kafka, feed=FEED, timeout=_TIMEOUT_S)
                with suppress(KeyboardInterrupt):
                    run(_send_traffic(console, client, rate, duration))
            else:
                _show(console, own_broker, listen if serve else None)
    except (DemoError, KafkaUnavailable) as error:
        raise click.ClickException(str(error)) from None


def _forbid(reason: str, *names: str) -> None:
    """Refuse these flags on the command line. As variables they may be meant for other commands."""
    for option in click.get_current_context().command.params:
        if option.name in names and is_on_command_line(option.name):
            raise click.UsageError(f"{option.opts[0]} {reason}")


async def _send_traffic(
    console: Console, client: Client, rate: float, duration: float | None
) -> None:
    ratings = movielens.ratings()
    console.print(movielens.CREDIT)
    films, visits = movielens.listings(ratings), movielens.visits(ratings)
    async with client:
        await Traffic(console, client, films).run(visits, rate, duration)


def _show(console: Console, own_broker: bool, listen: str | None) -> None:
    ratings = movielens.ratings()
    with ExitStack() as exits:
        folder = Path(exits.enter_context(tempfile.TemporaryDirectory(prefix="online-submod-")))
        bootstrap = None
        if own_broker:
            with console.status("Starting Apache Kafka. The first run fetches it with Maven"):
                bootstrap = exits.enter_context(LocalKafka(folder / "kafka")).bootstrap
            console.print(f"Apache Kafka is running at {bootstrap}")
        daemon = exits.enter_context(child_daemon(folder, listen or "127.0.0.1:0", bootstrap))
        console.print("Starting the daemon. Its first start compiles for a few minutes")
        with console.status("Starting"):
            films, visits = movielens.listings(ratings), movielens.visits(ratings)

            @functools.cache  # Each count is printed once.
            def say(done: int, total: int) -> None:
                console.print(f"Compiled {done} of {total} kernels", style="dim")

            url = daemon.wait_until_ready(say)
        console.print(f"The daemon is ready at {url}")
        run(_tour(console, url, bootstrap, films, visits))
        console.print(f"\n{movielens.CREDIT}", style="dim")
        if listen is None:
            console.print("To explore this on the live page: online-submod demo --serve")
            return
        with suppress(KeyboardInterrupt):
            page = f"{url}/?{urlencode({'viewer': list(VIEWERS)}, doseq=True)}"
            message = f"The live page is at {page} until you press Ctrl-C"
            console.print(message, style="bold", soft_wrap=True)
            daemon.keep_serving()


async def _tour(
    console: Console,
    url: str,
    bootstrap: str | None,
    films: list[movielens.Listing],
    visits: list[movielens.FilmVisit],
) -> None:
    token = read_token()
    if bootstrap:
        client = Client.kafka(bootstrap, feed=FEED, timeout=_TIMEOUT_S)
    else:
        client = Client.http(url, token=token, feed=FEED, timeout=_TIMEOUT_S)
    async with client, open_http(url, token) as views:
        await Tour(console, client, views, films).run(visits)
