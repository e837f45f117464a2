"""The flags for the engine's limits, which `serve` and `replay` share."""

import functools
from dataclasses import fields
from typing import Any

import click

from online_submod_daemon.cli.options import Command
from online_submod_daemon.process.machine import default_state_bytes
from online_submod_daemon.protocol.limits import Limits


def limit_options(command: Command) -> Command:
    """Add a flag for each of the engine's limits, and pass them together as `limits`."""

    @functools.wraps(command)
    def with_limits(**options: Any) -> None:
        values = {limit.name: options.pop(limit.name) for limit in fields(Limits)}
        command(limits=Limits(**values), **options)

    for limit in reversed(fields(Limits)):
        measured = limit.name == "max_memory_bytes"
        click.option(
            "--" + limit.name.replace("_", "-"),
            type=click.IntRange(1, limit.metadata["ceiling"]),
            metavar="N",
            default=default_state_bytes if measured else limit.default,
            show_default="from the container's or the machine's memory" if measured else True,
            help=limit.metadata["meaning"],
        )(with_limits)
    return with_limits
