"""The `online-submod` command.

Each subcommand has a module here, which is imported only when that subcommand runs. The flags that
several of them share are in `options`.
"""

import importlib
import keyword
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from online_submod_daemon.process import ENVIRONMENT_PREFIX

# The command NAME is the attribute NAME of the module cli/NAME.py. If NAME is a Python keyword,
# both are called NAME_. The summaries are kept here so that --help imports no command.
SUMMARIES = {
    "serve": "Run the daemon, on Kafka or on its own embedded log.",
    "replay": "Run the engine on a JSON Lines file of events.",
    "demo": "Curate real films and ratings through a running daemon.",
    "send": "Load events, a catalogue or an interaction log into a daemon.",
    "follow": "Turn a Kafka topic that others write into a feed's items or feedback.",
    "evaluate": "Try personal feeds on an interaction log, without a daemon.",
    "tail": "Watch decisions as they are committed.",
    "export": "Write stored state to a file, for a backup or a move.",
    "import": "Load an exported file into an embedded log or into Kafka.",
    "schema": "Print the protocol's JSON Schema or AsyncAPI description.",
}


class Commands(click.Group):
    """Loads commands on demand, gives each flag an environment variable, and shortens errors."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(SUMMARIES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in SUMMARIES:
            return None
        name = f"{cmd_name}_" if keyword.iskeyword(cmd_name) else cmd_name
        command: click.Command = getattr(importlib.import_module(f"{__name__}.{name}"), name)
        for option in command.params:
            if isinstance(option, click.Option) and option.envvar is None:
                flag = max(option.opts, key=len).lstrip("-")
                option.envvar = ENVIRONMENT_PREFIX + flag.replace("-", "_").upper()
                option.show_envvar = True
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(SUMMARIES.items()))

    def invoke(self, ctx: click.Context) -> Any:
        with _without_usage_text():
            return super().invoke(ctx)


@contextmanager
def _without_usage_text() -> Iterator[None]:
    """Raise a usage error again without its context, so that click prints only one line."""
    try:
        yield
    except click.exceptions.NoArgsIsHelpError:
        raise
    except click.UsageError as error:
        raise click.UsageError(error.format_message()) from None


@click.group(
    cls=Commands,
    context_settings={
        "help_option_names": ["-h", "--help"],
        "show_default": True,
        "max_content_width": 100,
    },
)
@click.version_option(package_name="online-submod")
def main() -> None:
    """Real-time feed curation by submodular greedy selection.

    Every flag is also a variable: --state-dir is ONLINE_SUBMOD_STATE_DIR.
    """
