"""How commands draw on a terminal."""

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress


def new_console(stderr: bool = False) -> Console:
    """A console on which users' text stays text: brackets and colons mean nothing."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def new_progress(console: Console) -> Progress:
    """Bars that vanish when done, and are never drawn off a terminal."""
    return Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
