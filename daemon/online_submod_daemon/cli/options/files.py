"""The flags that say how `send`, `evaluate` and `follow` read rows, and the opening of files."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click

from online_submod_daemon.cli.options import Decorator, together
from online_submod_daemon.cli.options.interactions import pop_log_columns
from online_submod_daemon.files.catalogs.columns import Mapping
from online_submod_daemon.files.interactions.reading import InteractionLog, LogColumns, read_log
from online_submod_daemon.files.source import FORMATS, Reading
from online_submod_daemon.files.table import FileError
from online_submod_daemon.process.terminal import new_console, new_progress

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
    "group": "One label, such as an author. May be repeated.",
    "labels": "Several labels a cell, as a|b. May be repeated.",
    "number": "Numbers to filter by. May be repeated.",
    "payload": "A column to return with the item. May be repeated. "
    "[default: payload, or title, name, headline, text]",
    "embed": "Text to make the vector from. May be repeated.",
}
_column = partial(click.option, metavar="COLUMN")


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
    """Add the flags that map columns to an item's fields: those in `names`, or by default all."""
    return together(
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
cell_options = together(
    click.option(
        "--decimal", type=click.Choice(".,"), help="The decimal mark, if the data leaves doubt."
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy"]),
        help="Whether the day or the month is first, if the data leaves doubt.",
    ),
)
reading_options = together(
    click.option(
        "--format", type=click.Choice(FORMATS), help="What the file holds. [default: detected]"
    ),
    click.option(
        "--encoding",
        metavar="NAME",
        callback=_known_encoding,
        help="The encoding of a file with no byte-order mark. [default: utf-8]",
    ),
    click.option(
        "--columns",
        metavar="A,B,C",
        callback=column_names,
        help="Column names, for a file with no header.",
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


def parse_reading(
    options: dict[str, Any], has_catalog: bool = False
) -> tuple[Reading, LogColumns | None]:
    """Turn the flags into a `Reading`, and an interaction log's columns if any are named.

    With `has_catalog`, the flags for an item's fields belong to a second file, and so may be given
    beside those of a log.
    """
    columns = pop_log_columns(options)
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
def reporting_file_errors(file: str) -> Iterator[None]:
    """Turn an error in reading the file into a one-line message that names the file."""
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
    """Yield a path that can be read more than once, as a table needs. A pipe is copied first."""
    if file != "-" and Path(file).is_file():
        yield Path(file)
        return
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "input"
        with click.open_file(file, "rb") as pipe, path.open("wb") as copy:
            shutil.copyfileobj(pipe, copy)
        yield path


def read_with_progress(file: str, columns: LogColumns, reading: Reading) -> InteractionLog:
    """Read an interaction log with a progress bar, and print its notes to standard error."""
    console = new_console(stderr=True)
    with rereadable(file) as path, new_progress(console) as progress:
        task = progress.add_task("Reading", total=None)
        log = read_log(path, columns, reading, partial(progress.advance, task))
    for note in log.notes:
        console.print(note, soft_wrap=True)
    return log
