"""The flags by which `send` and `evaluate` read a file, and how they report a fault in it."""

import math
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from pathlib import Path

import click

from online_submod_daemon.files.contacts import Columns, Log, read_log
from online_submod_daemon.files.source import FORMATS, Reading
from online_submod_daemon.files.table import FileError
from online_submod_daemon.terminal import new_console, new_progress

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

_PERIODS_S = {"row": 0, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}


def _together(*options: Decorator) -> Decorator:
    return lambda command: reduce(lambda made, option: option(made), reversed(options), command)


def _known_encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    try:
        "text".encode(name or "utf-8")
    except LookupError:
        raise click.BadParameter(f"{name!r} is not a known text encoding") from None
    return name


def _period(_: click.Context, __: click.Parameter, given: str) -> float:
    try:
        seconds = float(_PERIODS_S.get(given.lower(), given))
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise click.BadParameter(f"give {', '.join(_PERIODS_S)} or a number of seconds")
    return seconds


reading_options = _together(
    click.option(
        "--format", type=click.Choice(FORMATS), help="What the file holds. [default: detected]"
    ),
    click.option(
        "--encoding",
        metavar="NAME",
        callback=_known_encoding,
        help="For a file with no byte-order mark. [default: utf-8]",
    ),
    click.option(
        "--decimal", type=click.Choice(".,"), help="The decimal mark, if the file leaves doubt."
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy"]),
        help="Whether the day or the month is first, if the file leaves doubt.",
    ),
)


def log_options(required: bool) -> Decorator:
    column = partial(click.option, metavar="COLUMN", required=required)
    return _together(
        column("--user", help="In a log: who."),
        column("--item", help="In a log: what they liked, read or bought."),
        column("--time", help="In a log: when, as dates or as Unix seconds or milliseconds."),
        click.option(
            "--visit",
            metavar="PERIOD",
            default="hour",
            callback=_period,
            help=f"One user's rows in one period are a visit: {', '.join(_PERIODS_S)} or seconds.",
        ),
    )


def shown_name(file: str) -> str:
    return "standard input" if file == "-" else click.format_filename(file)


@contextmanager
def reported(file: str) -> Iterator[None]:
    """Turn a fault in the file into one line that names it."""
    try:
        yield
    except FileError as error:
        raise click.ClickException(f"{shown_name(file)}: {error}") from None
    except BrokenPipeError:
        raise
    except OSError as error:
        name = error.filename or shown_name(file)
        raise click.ClickException(f"{name}: {error.strerror}") from None


@contextmanager
def rereadable(file: str) -> Iterator[Path]:
    """A table is read more than once, so what comes from a pipe is copied."""
    if file != "-" and Path(file).is_file():
        yield Path(file)
        return
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "input"
        with click.open_file(file, "rb") as pipe, path.open("wb") as copy:
            shutil.copyfileobj(pipe, copy)
        yield path


def read_with_progress(file: str, columns: Columns, reading: Reading) -> Log:
    """The log's notes go to standard error."""
    console = new_console(stderr=True)
    with rereadable(file) as path, new_progress(console) as progress:
        task = progress.add_task("Reading", total=None)
        log = read_log(path, columns, reading, partial(progress.advance, task))
    for note in log.notes:
        console.print(note, soft_wrap=True)
    return log
