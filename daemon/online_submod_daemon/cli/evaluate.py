"""`evaluate`: how well a personal feed would have served the users of a log."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import msgspec

from online_submod.personal import checked_actions
from online_submod_daemon.cli.options.files import (
    column_names,
    column_options,
    parse_reading,
    read_with_progress,
    reading_options,
    reporting_file_errors,
    rereadable,
    vectors_option,
)
from online_submod_daemon.cli.options.interactions import (
    by_action,
    log_options,
    number,
    visit_option,
)
from online_submod_daemon.evaluation.display import print_report, save_plot
from online_submod_daemon.evaluation.repeats import Hiding, scoring_only_new_items
from online_submod_daemon.evaluation.report import measure
from online_submod_daemon.files.catalogs.columns import NO_VECTORS
from online_submod_daemon.files.interactions.reading import LogColumns
from online_submod_daemon.files.interactions.visits import Visit, first_interactions, visits_of
from online_submod_daemon.files.source import Reading, open_file
from online_submod_daemon.files.table import FileError, listed
from online_submod_daemon.process.terminal import new_console, new_progress

_MIN_VISITS = 5
_note = partial(click.echo, err=True)


class _ItemFeatures(NamedTuple):
    """For each item's id: its vector, and its upsert fields `topics` and `groups`."""

    vectors: dict[str, Any]
    labels: dict[str, dict[str, Any]]


def _check_plot_path(_: click.Context, __: click.Parameter, path: Path | None) -> Path | None:
    """Check --plot at the start, so that a long replay is not wasted."""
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
@log_options
@visit_option
@click.option(
    "--hide-s",
    metavar="SECONDS",
    help="How long an item stays out after a user met it, or by action: view=0,buy=3600. "
    "Repeats then count as hits. [default: for ever]",
)
@click.option("--k", type=click.IntRange(1, 100), default=10, help="Items in a list.")
@click.option(
    "--max-visits",
    type=click.IntRange(_MIN_VISITS),
    metavar="N",
    help="Replay only the first N visits. [default: all]",
)
@click.option(
    "--catalog",
    type=click.Path(exists=True, dir_okay=False),
    help="A catalogue, of which only ids, vectors, topics and groups are used.",
)
@click.option(
    "--catalog-columns",
    metavar="A,B,C",
    callback=column_names,
    help="For a catalogue with no header. --columns, --delimiter and --table are the log's.",
)
@column_options("id", "vector", "embed", "topics", "group", "labels")
@vectors_option
@click.option(
    "--diversity",
    type=click.FloatRange(0, 1),
    help="The personal lists' diversity. It needs vectors. [default: a feed's default]",
)
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    callback=_check_plot_path,
    help="Also save the plot as a .png, .svg or .pdf file.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object in place of the text.")
@reading_options
def evaluate(
    *,
    log: str,
    visit: float,
    hide_s: str | None,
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

    LOG has a row for each time that a user met an item, in any format that send reads. Before each
    visit, every method picks k items from what came earlier, and scores a hit if the visit likes
    one. Without --hide-s, only items that are new to the user count. The first fifth of the visits
    is not scored.
    """
    reading, columns = parse_reading(options, has_catalog=True)
    if columns is None:
        raise click.UsageError("a log needs both --user and --item")
    if catalog is None and reading.names_columns:
        raise click.UsageError("the flags for an item's id, vector and labels need --catalog")
    strengths = columns.actions.strengths if columns.actions else {}
    hiding = None if hide_s is None else _hiding(hide_s, strengths, bool(columns.time))
    with reporting_file_errors(log):
        visits = _visits(log, columns, reading, visit, hiding is not None, max_visits)
    features = _ItemFeatures({}, {})
    if catalog is not None:
        own = replace(reading, format=None, columns=catalog_columns, delimiter=None, table=None)
        with reporting_file_errors(catalog):
            features = _item_features(catalog, own, visits)
    with reporting_file_errors(log), new_progress(new_console(stderr=True)) as progress:
        advance = partial(progress.advance, progress.add_task("Replaying", total=len(visits)))
        report = measure(
            visits,
            k,
            features.vectors,
            advance,
            hiding,
            labels=features.labels,
            strengths=strengths,
            diversity=diversity,
        )
    if as_json:
        click.echo(msgspec.json.encode(report))
    else:
        print_report(report, new_console())
    if plot is not None:
        with reporting_file_errors(str(plot)):
            save_plot(report, plot)


def _hiding(given: str, strengths: dict[str, float], has_times: bool) -> Hiding:
    pairs = by_action("--hide-s", given) if "=" in given else [("", given)]
    seconds = {name: number("--hide-s", text) for name, text in pairs}
    known = checked_actions(strengths)
    if unknown := [name for name in seconds if name and name not in known]:
        raise click.UsageError(f"--hide-s names {unknown[0]!r}; the actions are {listed([*known])}")
    if min(seconds.values()) < 0:
        raise click.UsageError("--hide-s cannot be negative")
    if max(seconds.values()) > 0 and not has_times:
        raise click.UsageError("without --time no seconds pass, so --hide-s can only be 0")
    return seconds.get("", seconds)


def _visits(
    file: str,
    columns: LogColumns,
    reading: Reading,
    period_s: float,
    scores_repeats: bool,
    limit: int | None,
) -> list[Visit]:
    interactions = read_with_progress(file, columns, reading).interactions
    firsts = interactions if scores_repeats else first_interactions(interactions)
    if repeats := len(interactions) - len(firsts):
        fate = "that teach but are not scored," if columns.actions else "left out"
        _note(f"Rows {fate} because the user had met the item before: {repeats:,}. See --hide-s")
    visits = visits_of(interactions if columns.actions else firsts, period_s)
    if columns.actions and repeats:
        visits = list(scoring_only_new_items(visits))
    if len(visits) < _MIN_VISITS:
        raise FileError(f"at least {_MIN_VISITS} visits are needed, and the log has {len(visits)}")
    if limit is not None and limit < len(visits):
        _note(f"Replaying the first {limit:,} of {len(visits):,} visits")
    return visits[:limit]


def _item_features(file: str, reading: Reading, visits: list[Visit]) -> _ItemFeatures:
    """Read the vectors and labels of the log's items from a catalogue.

    Scores and other fields are ignored, because today's values would leak how the log ended.
    """
    items = {item for visit in visits for item, _ in visit.all_actions}
    vectors, labels = features = _ItemFeatures({}, {})
    with rereadable(file) as path:
        source = open_file(path, reading)
        for line, text in (event for batch in source.batches for event in batch):
            try:
                event = msgspec.json.decode(text, type=dict[str, Any])
            except msgspec.DecodeError as error:
                raise FileError(f"{source.unit} {line}: {error}") from None
            if (id := str(event.get("id"))) in items:
                if event.get("vector"):
                    vectors[id] = event["vector"]
                if own := {name: event[name] for name in ("topics", "groups") if event.get(name)}:
                    labels[id] = labels.get(id, {}) | own
    if not (vectors or labels):
        raise FileError(
            "it has a vector or a label for none of the log's items, such as "
            f"{visits[0].all_actions[0][0]!r:.60}; "
            "see --id, --vector, --embed, --topics and --labels"
        )
    for note in source.notes:
        if note != NO_VECTORS:  # A personal feed needs no vectors.
            _note(f"Catalogue: {note}")
    _note(
        f"Items with a vector: {len(vectors):,} of {len(items):,}; with labels: {len(labels):,}. "
        "No other field is used"
    )
    return features
