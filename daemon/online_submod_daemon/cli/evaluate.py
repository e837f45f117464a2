"""`evaluate`: how well a personal feed would have served the users of a log."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import msgspec

from online_submod_daemon.cli.file_options import (
    column_names,
    column_options,
    gather,
    log_options,
    read_with_progress,
    reading_options,
    reported,
    rereadable,
    vectors_option,
    visit_option,
)
from online_submod_daemon.evaluation.display import print_report, save_plot
from online_submod_daemon.evaluation.report import measure
from online_submod_daemon.files.contacts import Columns
from online_submod_daemon.files.source import Reading, open_file
from online_submod_daemon.files.table import FileError
from online_submod_daemon.files.visits import Visit, first_contacts, visits_of
from online_submod_daemon.terminal import new_console, new_progress

_LEAST_VISITS = 5
_note = partial(click.echo, err=True)


def _drawable(_: click.Context, __: click.Parameter, path: Path | None) -> Path | None:
    """Checked before the replay, which may be long."""
    if path is None:
        return None
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise click.BadParameter("the name must end in .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise click.BadParameter(f"there is no folder {click.format_filename(path.parent)}")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise click.BadParameter(
            "an image needs an extra: pip install 'online-submod[plot]'. "
            "Without --plot, the plot is drawn in the terminal"
        ) from None
    return path


@click.command()
@click.argument("log", type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@log_options(required=True)
@visit_option
@click.option("--k", type=click.IntRange(1, 100), default=10, help="Items in a list.")
@click.option(
    "--max-visits",
    type=click.IntRange(_LEAST_VISITS),
    metavar="N",
    help="Replay only the first N visits. [default: all]",
)
@click.option(
    "--catalog",
    type=click.Path(exists=True, dir_okay=False),
    help="A catalogue, of which only ids and vectors are used.",
)
@click.option(
    "--catalog-columns",
    metavar="A,B,C",
    callback=column_names,
    help="For a catalogue with no header. --columns, --delimiter and --table are the log's.",
)
@column_options("id", "vector", "embed")
@vectors_option
@click.option(
    "--diversity",
    type=click.FloatRange(0, 1),
    help="Of the personal lists. It acts through vectors. [default: a feed's default]",
)
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    callback=_drawable,
    help="Also save the plot as a .png, .svg or .pdf file.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object in place of the text.")
@reading_options
def evaluate(
    *,
    log: str,
    visit: float,
    k: int,
    max_visits: int | None,
    catalog: str | None,
    catalog_columns: tuple[str, ...],
    diversity: float | None,
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Replay LOG, or - for standard input, and compare a personal feed with shared lists.

    LOG has a row for each time that a user met an item, in any format that send reads. Only first
    contacts count. Before each visit, every method picks k items from what came earlier, and
    scores a hit if the visit holds one. The first fifth of the visits is not scored.
    """
    reading, columns = gather(options, has_catalog=True)
    if columns is None:
        raise click.UsageError("a log needs all of --user, --item and --time")
    if catalog is None and reading.names_columns:
        raise click.UsageError("--id, --vector, --embed and --vectors need --catalog")
    with reported(log):
        visits, found = _visits(log, columns, reading, visit, max_visits), {}
    if catalog is not None:
        own = replace(reading, format=None, columns=catalog_columns, delimiter=None, table=None)
        with reported(catalog):
            found = _vectors(catalog, own, visits)
    with reported(log), new_progress(new_console(stderr=True)) as progress:
        advance = partial(progress.advance, progress.add_task("Replaying", total=len(visits)))
        report = measure(visits, k, found, advance, diversity=diversity)
    if as_json:
        click.echo(msgspec.json.encode(report))
    else:
        print_report(report, new_console())
    if plot is not None:
        with reported(str(plot)):
            save_plot(report, plot)


def _visits(
    file: str, columns: Columns, reading: Reading, period_s: float, limit: int | None
) -> list[Visit]:
    contacts = read_with_progress(file, columns, reading).contacts
    firsts = first_contacts(contacts)
    if repeats := len(contacts) - len(firsts):
        _note(f"Rows left out because the user had met the item before: {repeats:,}")
    visits = visits_of(firsts, period_s)
    if len(visits) < _LEAST_VISITS:
        raise FileError(
            f"at least {_LEAST_VISITS} visits are needed, and the log has {len(visits)}"
        )
    if limit is not None and limit < len(visits):
        _note(f"Replaying the first {limit:,} of {len(visits):,} visits")
    return visits[:limit]


def _vectors(file: str, reading: Reading, visits: list[Visit]) -> dict[str, Any]:
    """Scores and the like are left aside: a catalogue of today knows how the log ended."""
    items = {item for visit in visits for item in visit.items}
    vectors = {}
    with rereadable(file) as path:
        source = open_file(path, reading)
        for line, text in (event for batch in source.batches for event in batch):
            try:
                event = msgspec.json.decode(text, type=dict[str, Any])
            except msgspec.DecodeError as error:
                raise FileError(f"{source.unit} {line}: {error}") from None
            if event.get("vector") and (id := str(event.get("id"))) in items:
                vectors[id] = event["vector"]
    if not vectors:
        raise FileError(
            f"it has a vector for none of the log's items, such as {visits[0].items[0]!r:.60}; "
            "see --id, --vector and --embed"
        )
    for note in source.notes:
        _note(f"Catalogue: {note}")
    _note(f"Items with a vector: {len(vectors):,} of {len(items):,}. No other field is used")
    return vectors
