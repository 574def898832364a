"""Tell the user how far a command has come, on standard error."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Progress:
    """Tells nothing."""

    has_bar = False

    def begin(self, activity: str, total: int | None = None) -> None:
        """Start an activity, of `total` items if that is known."""

    def advance(self, items: int) -> None:
        """Count items as done."""

    def reach(self, share: float) -> None:
        """Show that a share, from 0 to 1, of an activity without items is done."""

    def say(self, message: str) -> None:
        """Show a line that stays."""


class _Bar(Progress):
    def __init__(self, display: Any) -> None:
        self._display, self.has_bar = display, not display.disable
        self._task = display.add_task("", total=None)

    def begin(self, activity: str, total: int | None = None) -> None:
        self._display.remove_task(self._task)
        self._task = self._display.add_task(activity, total=total)

    def advance(self, items: int) -> None:
        self._display.advance(self._task, items)

    def reach(self, share: float) -> None:
        self._display.update(self._task, total=1, completed=share)

    def say(self, message: str) -> None:
        self._display.console.out(message, highlight=False)


@contextmanager
def show_progress(wanted: bool) -> Iterator[Progress]:
    """A bar on a terminal; in a log or a notebook, only the lines that stay."""
    if not wanted:
        yield Progress()
        return

    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, force_jupyter=False)
    with progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        refresh_per_second=4,
        transient=True,
        disable=not console.is_terminal,
    ) as display:
        yield _Bar(display)
