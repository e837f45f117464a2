"""The console and the progress bars that the commands share."""

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress


def new_console(stderr: bool = False) -> Console:
    """A console that prints users' text literally, with no markup, emoji codes or highlighting."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def new_progress(console: Console) -> Progress:
    """Progress bars that vanish when done, and are drawn only on a terminal."""
    return Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
