"""The flags that say what an interaction log holds, for `send`, `evaluate` and `follow`."""

import math
from collections.abc import Iterator
from typing import Any

import click
from click.core import ParameterSource

from online_submod import InputError
from online_submod_daemon.cli.options import together
from online_submod_daemon.files.cells.labels import label_key, tidy
from online_submod_daemon.files.interactions.actions import (
    SKIP,
    ActionColumn,
    NamedActions,
    Ratings,
)
from online_submod_daemon.files.interactions.reading import LogColumns

_PERIODS_S = {"row": 0, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
_FLAGS = {
    "user": ("COLUMN", "In a log: the column of user ids."),
    "item": ("COLUMN", "In a log: the column of item ids."),
    "time": (
        "COLUMN",
        "In a log: the column of times, as dates or Unix time. [default: the rows are in order]",
    ),
    "action": (
        "COLUMN",
        "In a log: the column that names each row's action. [default: each row is a like]",
    ),
    "strength": ("view=0.1,buy=1", f"Of each action, from -1 to 1, or {SKIP}. May be repeated."),
    "rating": ("COLUMN", "In a log: the column of ratings."),
    "liked-from": ("N", "The lowest rating that is a like."),
    "disliked-to": ("N", "The highest rating that is a dislike. Those between count as seen."),
}


log_options = together(
    *(
        click.option(f"--{flag}", metavar=metavar, help=help, multiple=flag == "strength")
        for flag, (metavar, help) in _FLAGS.items()
    )
)


def _period(_: click.Context, __: click.Parameter, given: str) -> float:
    try:
        seconds = float(_PERIODS_S.get(given.lower(), given))
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise click.BadParameter(f"give {', '.join(_PERIODS_S)} or a number of seconds")
    return seconds


visit_option = click.option(
    "--visit",
    metavar="PERIOD",
    default="hour",
    callback=_period,
    help=f"One user's rows in one period are a visit: {', '.join(_PERIODS_S)} or seconds.",
)


def pop_log_columns(options: dict[str, Any]) -> LogColumns | None:
    """Remove the log's flags from `options`. Return its columns, or None if no flag was given."""
    given = {flag: options.pop(flag.replace("-", "_")) for flag in _FLAGS}
    if not any(given.values()):
        return None
    if not (given["user"] and given["item"]):
        raise click.UsageError("a log needs both --user and --item")
    context = click.get_current_context()
    has_period = context.get_parameter_source("visit") is not ParameterSource.DEFAULT
    if has_period and context.params.get("visit") and not given["time"]:
        raise click.UsageError("--visit needs --time; without times, each row is a visit")
    return LogColumns(given["user"], given["item"], given["time"] or None, _actions(given))


def _actions(given: dict[str, Any]) -> ActionColumn | None:
    if given["action"] and given["rating"]:
        raise click.UsageError("give only one of --action and --rating")
    for flag, needed in (
        ("strength", "action"),
        ("liked-from", "rating"),
        ("disliked-to", "rating"),
        ("rating", "liked-from"),
    ):
        if given[flag] and not given[needed]:
            raise click.UsageError(f"--{flag} needs --{needed}")
    if given["action"]:
        strengths = {
            name: None if text == SKIP else number("--strength", text)
            for name, text in by_action("--strength", ",".join(given["strength"]))
        }
        try:
            return NamedActions(given["action"], strengths)
        except InputError as error:
            raise click.BadParameter(str(error), param_hint="--strength") from None
    if not given["rating"]:
        return None
    liked_from = number("--liked-from", given["liked-from"])
    disliked_to = number("--disliked-to", given["disliked-to"]) if given["disliked-to"] else None
    if disliked_to is not None and disliked_to >= liked_from:
        raise click.UsageError("--disliked-to must be below --liked-from")
    return Ratings(given["rating"], liked_from, disliked_to)


def by_action(flag: str, given: str) -> Iterator[tuple[str, str]]:
    """Yield (action, value) for each entry of a list such as view=0.1,buy=1."""
    seen = set()
    for pair in filter(str.strip, given.split(",")):
        name, _, value = map(tidy, pair.rpartition("="))
        if not name:
            message = f"{pair!r} is not ACTION=NUMBER; write a list such as view=0.1,buy=1"
            raise click.BadParameter(message, param_hint=flag)
        if label_key(name) in seen:
            raise click.BadParameter(f"{name!r} is named twice", param_hint=flag)
        seen.add(label_key(name))
        yield name, value


def number(flag: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise click.BadParameter(f"{text!r} is not a number", param_hint=flag)
    return value
