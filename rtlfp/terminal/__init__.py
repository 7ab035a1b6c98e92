"""Speak to the user on the terminal."""

import os
from collections.abc import Iterable
from typing import TextIO

import click


def printable(text: str) -> str:
    """Escape control characters, so that a label cannot steer the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def note(text: str) -> None:
    click.echo(f"Note: {printable(text)}", err=True)


def write_line(stream: TextIO, line: str) -> None:
    """Go past the stream's own buffer, whose lock would keep Python from ending while a pipe is full."""
    with os.fdopen(os.dup(stream.fileno()), "w", encoding=stream.encoding, errors="backslashreplace") as file:
        file.write(f"{printable(line)}\n")


def aligned(rows: Iterable[tuple[str, str]]) -> list[str]:
    """Names and texts, as two columns."""
    return [printable(f"  {name:<26}{text}".rstrip()) for name, text in rows]
