"""A progress bar that leaves nothing behind, and is silent in a log."""

from rich.console import Console
from rich.progress import Progress


def progress_bar(console: Console | None) -> Progress:
    is_seen = console is not None and (console.is_terminal or console.is_jupyter)
    return Progress(console=console, transient=True, refresh_per_second=3, disable=not is_seen)
