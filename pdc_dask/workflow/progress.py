"""Tell the user how far a command has come, on standard error."""

import sys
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


class _Lines(Progress):
    def say(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)


class _Bar(Progress):
    has_bar = True

    def __init__(self, display: Any) -> None:
        self._display = display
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
    if not wanted or sys.stderr is None:
        yield Progress()
        return
    if not sys.stderr.isatty():
        yield _Lines()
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
    ) as display:
        yield _Bar(display)
