"""Flags that several commands share, with the code that turns them into settings."""

from collections.abc import Callable
from typing import Any

import click
from click.core import ParameterSource

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


def together(*options: Decorator) -> Decorator:
    """Combine click decorators into one. The flags appear in --help in the order given."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def is_on_command_line(name: str) -> bool:
    """Whether the running command got this parameter as a flag, not from a variable or default."""
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE
