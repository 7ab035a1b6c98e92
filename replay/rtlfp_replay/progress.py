"""A progress bar on a terminal, and nothing but notes elsewhere."""

from typing import Self

import rich.progress
from rich.console import Console

from rtlfp.cli.options import note, printable


class Progress:
    """`seen` holds the notes that were shown already, and may be shared among several bars."""

    def __init__(self, label: str, seen: set[str] | None = None) -> None:
        console = Console(stderr=True)
        self._bar = rich.progress.Progress(console=console, transient=True, disable=not console.is_terminal)
        self._task = self._bar.add_task(label, total=None)
        self._seen = set() if seen is None else seen

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def update(self, done: int, total: int | None) -> None:
        self._bar.update(self._task, completed=done, total=total)

    def note(self, text: str) -> None:
        if text in self._seen:
            return
        self._seen.add(text)
        if self._bar.disable:
            note(text)
        else:
            self._bar.console.print(f"Note: {printable(text)}", markup=False, highlight=False, emoji=False)
