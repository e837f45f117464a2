"""The flags by which `send`, `evaluate` and `follow` read rows, and how a fault is reported."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from pathlib import Path
from typing import Any

import click

from online_submod_daemon.cli.log_options import gather_log
from online_submod_daemon.files.catalogs.columns import Mapping
from online_submod_daemon.files.interactions.contacts import Columns, Log, read_log
from online_submod_daemon.files.source import FORMATS, Reading
from online_submod_daemon.files.table import FileError
from online_submod_daemon.process.terminal import new_console, new_progress

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

_FIELD_HELP = {
    "id": "Ids.",
    "vector": "Vectors, or a pattern such as 'dim*' for one column per number.",
    "score": "Scores.",
    "topics": "Topics, as a list or separated by | ; or a comma.",
    "cost": "Prices or durations.",
    "expires_at": "Times of expiry.",
    "published_at": "Times of publication.",
}
_REPEATED_HELP = {
    "group": "One label, such as an author. Repeats.",
    "labels": "Several labels a cell, as a|b. Repeats.",
    "number": "Numbers to filter by. Repeats.",
    "payload": "Comes back with the item. Repeats. "
    "[default: payload, or title, name, headline, text]",
    "embed": "Text to make the vector from. Repeats.",
}
_column = partial(click.option, metavar="COLUMN")


def _together(*options: Decorator) -> Decorator:
    return lambda command: reduce(lambda made, option: option(made), reversed(options), command)


def _known_encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    try:
        "text".encode(name or "utf-8")
    except LookupError:
        raise click.BadParameter(f"{name!r} is not a known text encoding") from None
    return name


def column_names(_: click.Context, __: click.Parameter, given: str | None) -> tuple[str, ...]:
    names = () if given is None else tuple(name.strip() for name in given.split(","))
    if not all(names) or len(set(names)) < len(names):
        raise click.BadParameter("give each column a name of its own, such as id,title")
    return names


def _delimiter(_: click.Context, __: click.Parameter, given: str | None) -> str | None:
    if given is not None and (not given or set(given) & set('"\r\n')):
        raise click.BadParameter("it cannot be empty, or hold a quote or a line break")
    return "\t" if given in ("tab", "\\t") else given


def column_options(*names: str) -> Decorator:
    """The flags that say which column feeds which field: those named, or else all."""
    return _together(
        *(
            _column(f"--{name}", multiple=True, help=_REPEATED_HELP[name])
            if name in _REPEATED_HELP
            else _column(
                f"--{name.replace('_', '-')}", help=f"{_FIELD_HELP[name]} [default: {name}]"
            )
            for name in names or (*_FIELD_HELP, *_REPEATED_HELP)
        )
    )


vectors_option = click.option(
    "--vectors",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A .npy file with one vector for each row of the catalogue.",
)
cell_options = _together(
    click.option(
        "--decimal", type=click.Choice(".,"), help="The decimal mark, if the data leaves doubt."
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy"]),
        help="Whether the day or the month is first, if the data leaves doubt.",
    ),
)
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
        "--columns", metavar="A,B,C", callback=column_names, help="For a file with no header."
    ),
    click.option(
        "--delimiter",
        metavar="TEXT",
        callback=_delimiter,
        help="What separates values, such as :: or tab. [default: detected]",
    ),
    click.option(
        "--table", metavar="NAME", help="The sheet, or the JSON list, that holds the rows."
    ),
    cell_options,
    click.option(
        "--skip-bad-rows", is_flag=True, help="List the rows that cannot be read, and use the rest."
    ),
)


def gather(options: dict[str, Any], has_catalog: bool = False) -> tuple[Reading, Columns | None]:
    """What the flags say: how to read rows, and a log's columns if any are named."""
    columns = gather_log(options)
    fields = {field: column for field in _FIELD_HELP if (column := options.pop(field, None))}
    groups, labels, numbers, payload, embed = (options.pop(name, ()) for name in _REPEATED_HELP)
    if sum(map(bool, (fields.get("vector"), options.get("vectors"), embed))) > 1:
        raise click.UsageError("give only one of --vector, --vectors and --embed")
    mapping = Mapping(
        fields=fields, groups=groups, labels=labels, numbers=numbers, payload=payload, embed=embed
    )
    reading = Reading(mapping=mapping, **options)
    if columns and reading.names_columns and not has_catalog:
        raise click.UsageError("a log gives its items no fields; send its catalogue apart")
    return reading, columns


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
