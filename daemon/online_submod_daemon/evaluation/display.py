"""Show a report as a table and a plot, in the terminal or in an image file."""

from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from online_submod_daemon.evaluation.replay import SCHEDULE_EVERY
from online_submod_daemon.evaluation.report import Report
from online_submod_daemon.evaluation.trending import HALF_LIVES

_COLOURS = ("blue", "magenta", "green")
_HEIGHT = 12
_FEW_USERS = 30
_X_LABEL = "scored visits, in time order"


def print_report(report: Report, console: Console) -> None:
    table = Table("Method", "Hit rate", "Personal feed over it", box=box.MARKDOWN)
    if report.disliking_visits:
        table.add_column("Dislike rate")
    for number, (label, method) in enumerate(zip(_labels(report), report.methods, strict=True)):
        over = str(method.personal_over_it or "no hits") if number else ""
        dislikes = [str(method.dislike_rate)] if method.dislike_rate else []
        table.add_row(label, str(method.hit_rate), over, *dislikes)
    console.print(table)
    console.print(_verdict(report), end="\n\n")
    if len(report.methods[0].curve) > 1:
        console.print(_chart(report), soft_wrap=True)
    console.print(
        f"A hit is a visit that likes one of the {report.k} items chosen before it. Scored: "
        f"{report.scored_visits:,} of {report.visits:,} visits, by {report.scored_users:,} users: "
        "those after the first fifth that have a like to find. "
        "± is one standard error, clustered by user. Trending has the best of "
        f"{len(HALF_LIVES)} half-lives, chosen afterwards. The schedule is drawn every "
        f"{SCHEDULE_EVERY} visits, and alone does not hide what a user has had."
    )
    if report.disliking_visits:
        console.print(
            f"The dislike rate is the share of the {report.disliking_visits:,} visits with a "
            "dislike whose list held an item that they disliked. Lower is better."
        )


def save_plot(report: Report, path: Path) -> None:
    from matplotlib.figure import Figure  # It comes with the `plot` extra.

    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.add_subplot(xlabel=_X_LABEL, ylabel=f"hit rate of {report.k} items")
    for label, method in zip(_labels(report), report.methods, strict=True):
        step = report.scored_visits / len(method.curve)
        middles = [step * (part + 0.5) for part in range(len(method.curve))]
        axes.plot(middles, method.curve, marker=".", label=f"{label}: {method.hit_rate}")
    axes.set_ylim(bottom=0)
    axes.legend()
    figure.savefig(path)


def _labels(report: Report) -> list[str]:
    return ["Personal feed", "Schedule", f"Trending, half-life {report.best_half_life:,} visits"]


def _verdict(report: Report) -> str:
    over = report.methods[-1].personal_over_it
    if over is None:
        return "Trending had no hit, so there is no ratio to judge by."
    if over.standard_error is None or report.scored_users < _FEW_USERS:
        return f"With under {_FEW_USERS} users, the standard errors cannot be trusted."
    if abs(over.value - 1) <= 2 * over.standard_error:
        return "The personal feed is within two standard errors of trending."
    side = "above" if over.value > 1 else "below"
    return f"The personal feed is {side} trending by more than two standard errors."


def _chart(report: Report) -> Text:
    """Draw the curves as text. Each method has its own column in each part, so no marks overlap."""
    rates = [rate for method in report.methods for rate in method.curve]
    low, step = min(rates), max(max(rates) - min(rates), 0.011) / (_HEIGHT - 1)
    chart = Text("Hit rate of P(ersonal), S(chedule) and T(rending)\n")
    for level in reversed(range(_HEIGHT)):
        chart.append(f"{low + level * step:.3f} |")
        for part in zip(*(method.curve for method in report.methods), strict=True):
            for rate, mark, colour in zip(part, "PST", _COLOURS, strict=True):
                chart.append(mark if round((rate - low) / step) == level else " ", colour)
        chart.rstrip()
        chart.append("\n")
    return chart.append(f"      +{'-' * len(rates)}\n       {_X_LABEL}\n")
