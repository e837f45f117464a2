"""Fill in the generated tables of docs/reference from the code's declarations.

Run `python docs/generate.py` after changing a command, flag, limit or route. A table stands
between `<!-- generated: NAME -->` and `<!-- end -->`, and a test fails while one is stale.
"""

import re
from dataclasses import fields
from functools import cache
from pathlib import Path

import click

from online_submod_daemon.cli import SUMMARIES, main
from online_submod_daemon.http.routes import ROUTES
from online_submod_daemon.protocol.limits import Limits

PAGES = sorted((Path(__file__).parent / "reference").glob("*.md"))
GENERATED = re.compile(r"(<!-- generated: ([^>]+) -->\n).*?(<!-- end -->)", re.DOTALL)
LIMITS = ["--" + limit.name.replace("_", "-") for limit in fields(Limits)]


def table(heading, rows):
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in (heading, *rows)]
    first, *rest = (f"| {line} |\n" for line in lines)
    return first + "|---" * len(heading) + "|\n" + "".join(rest)


@cache
def options(command):
    parameters = main.get_command(click.Context(main), command).params
    return {each.opts[0]: each for each in parameters if isinstance(each, click.Option)}


def flag_row(option):
    """The flag, its default and its meaning. A help text may state the default in words."""
    meaning, _, default = option.help.removesuffix("]").partition(" [default: ")
    meaning = re.sub(r"--[a-z][a-z-]*|ONLINE_SUBMOD_\w+(\[_FILE\])?|'dim\*'", r"`\g<0>`", meaning)
    if isinstance(option.show_default, str):
        default = option.show_default
    elif type(option.default) in (int, float):
        default = f"{option.default:,}".removesuffix(".0")
    elif isinstance(option.default, str):
        default = f"`{option.default}`"
    if isinstance(option.type, click.Choice):
        meaning += " One of " + ", ".join(f"`{choice}`" for choice in option.type.choices) + "."
    flag = f"{option.opts[0]} {option.metavar}" if option.metavar else option.opts[0]
    return ", ".join(f"`{name}`" for name in (flag, *option.secondary_opts)), default, meaning


def flag_table(listed):
    return table(("Flag", "Default", "Meaning"), map(flag_row, listed))


def kafka_flags():
    """The flags that `serve` shares with `tail` are those that connect to Kafka."""
    return [flag for flag in options("serve") if flag in options("tail")]


def flags_of(command):
    """A command's own flags. Those that are listed elsewhere get a link."""
    own, links = dict(options(command)), []
    groups = {
        "the [Kafka flags](#kafka-flags)": kafka_flags(),
        "the [limits](limits.md#limits-that-you-can-set)": LIMITS,
    }
    for link, flags in groups.items():
        if own.keys() >= set(flags):
            own = {flag: option for flag, option in own.items() if flag not in flags}
            links.append(link)
    if command in ("follow", "evaluate"):
        rows_of_send = [flag_row(option) for option in options("send").values()]
        shared = [flag for flag, option in own.items() if flag_row(option) in rows_of_send]
        own = {flag: option for flag, option in own.items() if flag not in shared}
        links.append("these flags of [`send`](#send): " + ", ".join(f"`{x}`" for x in shared))
    also = f"\n`{command}` also takes {' and '.join(links)}.\n" if links else ""
    return flag_table(own.values()) + also


def limits():
    listed = [options("serve")[flag] for flag in LIMITS]
    ceilings = [f"{option.type.max:,}" if option.type.max else "" for option in listed]
    rows = zip(map(flag_row, listed), ceilings, strict=True)
    return table(("Flag", "Default", "Limits", "At most"), [(*row, most) for row, most in rows])


def route_row(route):
    token = "none" if route.is_open else "main or read" if route.for_readers else "main"
    if route.path == "/metrics":
        token = "metrics if set, or else main"
    parameters = ", ".join(f"`{name}`" for name in route.query)
    return f"`{route.method} {route.path}`", parameters, token, route.summary


def generated(name):
    match name.split():
        case ["commands"]:
            rows = [(f"[`{command}`](#{command})", text) for command, text in SUMMARIES.items()]
            return table(("Command", "Purpose"), rows)
        case ["flags", command]:
            return flags_of(command)
        case ["kafka", "flags"]:
            return flag_table(options("serve")[flag] for flag in kafka_flags())
        case ["limits"]:
            return limits()
        case ["routes"]:
            return table(("Route", "Parameters", "Token", "Purpose"), map(route_row, ROUTES))
    raise ValueError(f"no table is called {name!r}")


def refreshed(text):
    return GENERATED.sub(lambda found: f"{found[1]}\n{generated(found[2])}\n{found[3]}", text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
