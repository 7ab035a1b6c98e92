"""Progress of long work: a bar on a terminal or in a notebook, and plain lines in a log."""

import time
from collections.abc import Iterable, Iterator
from typing import Self, TypeVar

import click
import rich.progress
from rich.console import Console

from rtlfp.terminal import note, printable

Item = TypeVar("Item")

_LOG_EVERY_S = 10.0


class Progress:
    """`seen` holds the notes that were shown already, and may be shared among several bars."""

    def __init__(self, label: str, seen: set[str] | None = None, *, show_count: bool = False) -> None:
        console = Console(stderr=True)
        columns = rich.progress.Progress.get_default_columns()
        columns += (rich.progress.MofNCompleteColumn(),) if show_count else ()
        self.drawn = console.is_terminal or console.is_jupyter
        self._bar = rich.progress.Progress(*columns, console=console, transient=True, disable=not self.drawn)
        self._task = self._bar.add_task(label, total=None)
        self._seen = set() if seen is None else seen

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self.drawn:
            self._bar.stop()

    def update(self, done: int, total: int | None) -> None:
        self._bar.update(self._task, completed=done, total=total)

    def note(self, text: str) -> None:
        if text in self._seen:
            return
        self._seen.add(text)
        if not self.drawn:
            note(text)
        else:
            self._bar.console.print(f"Note: {printable(text)}", markup=False, highlight=False, emoji=False)


def counted(items: Iterable[Item], label: str, total: int | None) -> Iterator[Item]:
    """Pass the items on, and show how many are done."""
    logged_at = time.monotonic()
    with Progress(label, show_count=True) as progress:
        progress.update(0, total)
        for done, item in enumerate(items, 1):
            yield item
            progress.update(done, total)
            if not progress.drawn and time.monotonic() - logged_at > _LOG_EVERY_S:
                click.echo(f"{label}: {done} of {total or '?'}", err=True)
                logged_at = time.monotonic()
